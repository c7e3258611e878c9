import type { Command } from "commander";
import { type Listing, listing } from "../../model/listing.ts";
import { defineCommand } from "../command.ts";
import { group } from "../flag.ts";
import { formatFlag, type FormatFlags, printResult } from "../flags/output.ts";
import { showPercent, textTable } from "../text_table.ts";

export function command(): Command {
  return defineCommand<FormatFlags>({
    name: "catalog",
    description: "List the models and GPUs that --model and --hardware know by name.",
    argument: ["[WORD]", "list only the names that hold this"],
    flags: group("Options", [formatFlag()]),
    notes:
      "A model's name may end in a format, such as -FP8, -NVFP4 or -AWQ. --model also takes\n" +
      "the folder of any checkpoint, and --hardware a GPU's name as nvidia-smi prints it.",
    examples: ["replay catalog", "replay catalog qwen3"],
    run: ([word], flags) => printResult(listing(word), flags, table),
  });
}

function table({ models, gpus }: Listing): string {
  const modelRows = models.map((model) => [
    model.name,
    model.parameters / 1e9,
    model.active_parameters / 1e9,
    model.weight_bytes / 2 ** 30,
    model.kv_bytes_per_token,
    model.max_model_len,
    model.family,
    showPercent(model.median_error),
  ]);
  const gpuRows = gpus.map((gpu) => [
    gpu.name,
    gpu.memory_gib,
    gpu.memory_tb_per_sec,
    gpu.tflops,
    gpu.fp8_tflops,
    gpu.fp4_tflops,
    gpu.link_gb_per_sec,
  ]);
  return [
    [
      ["model", "billions", "active", "GiB", "KV bytes", "context", "layers", "error"],
      ...modelRows,
    ],
    [["GPU", "GiB", "TB/s", "TFLOPS", "FP8", "FP4", "link GB/s"], ...gpuRows],
  ].filter((rows) => rows.length > 1).map(textTable).join("\n");
}
