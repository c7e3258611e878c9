// The engine and a cluster on one virtual clock.
import { Engine } from "../engine/engine.ts";
import { GaugeSeries } from "../engine/gauges.ts";
import { Outcomes } from "../engine/outcomes.ts";
import type { Command, Scenario } from "../engine/scenario.ts";
import { invariant } from "../errors.ts";
import type { Workload } from "../workload/workload.ts";
import { Cluster } from "./cluster.ts";
import type { SimulatorConfig } from "./config.ts";

export class Simulation {
  readonly engine: Engine;
  readonly cluster: Cluster;
  readonly config: SimulatorConfig;
  readonly series = new GaugeSeries();
  #nowUs = 0;
  #sampleUs = 0;

  constructor(workload: Workload, scenario: Scenario, config: SimulatorConfig) {
    const outcomes = new Outcomes();
    const end: Engine["end"] = (request, fate, endUs) => this.engine.end(request, fate, endUs);
    this.config = config;
    this.cluster = new Cluster(config, end, outcomes.itlUs, scenario.horizonUs);
    this.engine = new Engine(workload, scenario, this.cluster, outcomes);
    const { programs } = this.cluster;
    if (!programs) return;
    this.engine.observe({
      onRequest(type, request, nowUs): void {
        if (type === "end") programs.requestEnded(request, nowUs);
      },
    });
  }

  /** The ledger, with every token gap so far in it. */
  get outcomes(): Outcomes {
    this.cluster.fleet.flushGaps();
    return this.engine.outcomes;
  }

  /** Runs to the end. */
  run(): this {
    this.runSome(Infinity);
    invariant(this.engine.finished, "a run that is not paused comes to its end");
    return this;
  }

  /**
   * Runs about `ticks` ticks, none after `untilUs`, and stops between two instants.
   * Returns false if there is nothing more to do up to then.
   */
  runSome(ticks: number, untilUs = Infinity): boolean {
    const { engine, cluster } = this;
    while (!engine.finished) {
      const engineUs = engine.nextTimeUs();
      const clusterUs = cluster.nextTimeUs();
      const nowUs = engineUs <= clusterUs ? engineUs : clusterUs;
      if (nowUs > untilUs || nowUs === Infinity) return false;
      if (ticks-- <= 0 && nowUs > this.#nowUs) return true;
      if (this.#sampleUs < nowUs) this.#sampleBefore(nowUs);
      this.#nowUs = nowUs;
      if (engineUs <= clusterUs) engine.tick(nowUs);
      else {
        const quietUs = Math.min(engineUs - 1, this.#sampleUs - 1, untilUs);
        this.#nowUs = cluster.tick(nowUs, quietUs > nowUs ? quietUs : nowUs);
      }
    }
    return false;
  }

  /** Runs up to `atUs`, by default the present, and carries out the command there. */
  command(command: Command, atUs = this.#nowUs): void {
    this.runSome(Infinity, atUs);
    this.#sampleBefore(atUs);
    this.#nowUs = atUs;
    this.engine.command(command, atUs);
  }

  /** Takes the samples that are due before `nowUs`, when nothing else is. */
  #sampleBefore(nowUs: number): void {
    const { series, cluster } = this;
    for (; this.#sampleUs < nowUs; this.#sampleUs = series.dueUs) {
      series.add(this.#sampleUs, cluster.fleet.gauges(this.#sampleUs));
    }
  }
}
