import { isMainThread } from "node:worker_threads";
import { main } from "./src/cli/main.ts";

// The executable is a single file, so a sweep's threads start here too.
if (isMainThread) await main();
else (await import("./src/search/sweep/threads.ts")).serveJobs();
