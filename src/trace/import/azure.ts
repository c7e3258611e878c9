// Azure's LLM inference traces: a date-time and two lengths a row.
import { LIMITS } from "../limits.ts";
import { momentParser } from "./dates.ts";
import type { Format, Imported, SheetImporter } from "./reading.ts";
import { TimeColumn } from "./time_column.ts";

export const AZURE_NAMES = ["TIMESTAMP", "ContextTokens", "GeneratedTokens"];

export const AZURE: Format<SheetImporter> = {
  name: "azure",
  start(reading): SheetImporter {
    const { table } = reading;
    const { arrivalUs, inputTokens, outputTokens } = table.columns;
    const times = new TimeColumn(reading, AZURE_NAMES[0], arrivalUs);
    const parseMoment = momentParser();
    return {
      read(sheet, blocks): Promise<void> {
        const [time, input, output] = AZURE_NAMES.map((name) => sheet.require(name));
        const onRow = (): void => {
          const row = table.addRow(sheet.cells.line);
          times.setDate(row, sheet.cell(time, parseMoment));
          inputTokens.set(row, sheet.count(input, LIMITS.tokensPerRequest));
          outputTokens.set(row, sheet.count(output, LIMITS.tokensPerRequest));
        };
        return sheet.read(blocks, onRow, 0);
      },
      finish(): Imported {
        times.settleDates();
        let firstUs = Infinity;
        let isRounded = table.length > 1;
        for (let row = 0; row < table.length; row++) {
          firstUs = Math.min(firstUs, arrivalUs.get(row));
          isRounded &&= arrivalUs.get(row) % 1e6 === 0;
        }
        if (isRounded) {
          reading.caveats.add(
            "every time is a whole second; if they were rounded, use the original",
          );
        }
        for (let row = 0; row < table.length; row++) {
          arrivalUs.set(row, arrivalUs.get(row) - firstUs);
        }
        return {};
      },
    };
  },
};
