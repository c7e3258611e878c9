// BurstGPT: seconds and two lengths a row; later files add sessions and elapsed times.
import { NumberColumn } from "../column.ts";
import { LIMITS } from "../limits.ts";
import { BLANK } from "../record.ts";
import type { Format, Imported, SheetImporter } from "./reading.ts";
import { orderedSessions } from "./rounds.ts";
import { TimeColumn } from "./time_column.ts";

export const BURSTGPT_NAMES = ["Timestamp", "Request tokens", "Response tokens"];

export const BURSTGPT: Format<SheetImporter> = {
  name: "burstgpt",
  start(reading): SheetImporter {
    const { table } = reading;
    const { round, arrivalUs, thinkTimeUs } = table.columns;
    const times = new TimeColumn(reading, BURSTGPT_NAMES[0], arrivalUs);
    const elapsedUs = new NumberColumn(BLANK);
    return {
      read(sheet, blocks): Promise<void> {
        const [time, input, output] = BURSTGPT_NAMES.map((name) => sheet.require(name));
        const [model, session, elapsed] = ["Model", "Session ID", "Elapsed time"]
          .map((name) => sheet.find(name));
        const textAt = (at: number): string => at < 0 ? "" : sheet.cells.text(at);
        const onRow = (): void => {
          const outputTokens = sheet.count(output, LIMITS.tokensPerRequest);
          const row = table.append({
            inputTokens: sheet.count(input, LIMITS.tokensPerRequest),
            outputTokens,
            status: outputTokens === 0 ? "error" : "ok",
          }, sheet.cells.line);
          table.columns.model.set(row, textAt(model), true);
          table.columns.sessionId.set(row, textAt(session), true);
          times.setNumber(row, sheet.amount(time));
          if (textAt(elapsed) !== "") elapsedUs.set(row, sheet.timeUs(elapsed, 1e6));
        };
        return sheet.read(blocks, onRow, 0);
      },
      finish(): Imported {
        times.settleStarts("s");
        for (const { rows } of orderedSessions(reading, arrivalUs)) {
          for (let index = 1; index < rows.length; index++) {
            const [last, row] = [rows[index - 1], rows[index]];
            round.set(row, index);
            if (elapsedUs.get(last) === BLANK) continue;
            const gapUs = arrivalUs.get(row) - arrivalUs.get(last);
            thinkTimeUs.set(row, Math.max(0, gapUs - elapsedUs.get(last)));
          }
        }
        return {};
      },
    };
  },
};
