// A gateway with one list for a queue, which skips no tick.

const BANDS = { critical: 4, standard: 3, "": 3, batch: -1, sheddable: -2, background: -3 };
const bandOf = (trip) => BANDS[trip.request.sloClass];

export class PlainGateway {
  queue = [];
  bands = new Set();
  lastServed = new Map();
  tickUs = Infinity;
  refilledUs = 0;

  constructor(config, fleet) {
    Object.assign(this, { config, fleet, flow: config.flowControl, bucket: config.bucketTokens });
  }

  get nextUs() {
    return Math.min(this.tickUs, ...this.queue.map((trip) => trip.sentUs + this.flow.ttlUs));
  }

  saturation(detector, nowUs) {
    const { fleet, config } = this;
    if (detector === "never") return 0;
    if (detector === "utilization" && nowUs % (fleet.config.scrapeUs ?? 1) > 200_000) return 1;
    return Math.max(...fleet.routers.map(({ instances }) => {
      const sum = (amount) => instances.reduce((sum, instance) => sum + amount(instance), 0);
      if (detector === "concurrency") {
        return sum((one) => fleet.inFlight(one)) / (instances.length * this.flow.maxConcurrency);
      }
      return sum((one) => {
        const { waiting, kvUsage } = fleet.reading(one, nowUs);
        return Math.max(waiting / config.queueThreshold, kvUsage / config.kvThreshold);
      }) / instances.length;
    }));
  }

  admits(trip, nowUs) {
    const { admission, bucketTokens, refillPerSec } = this.config;
    const isKept = bandOf(trip) >= 0;
    if (admission === "tier-shed") return isKept || this.fleet.trips.length === 0;
    if (admission === "gaie-legacy") return isKept || this.saturation("utilization", nowUs) < 1;
    if (admission !== "token-bucket") return admission === "always-admit";
    const refill = (nowUs - this.refilledUs) * refillPerSec / 1e6;
    this.bucket = Math.min(bucketTokens, this.bucket + refill);
    this.refilledUs = nowUs;
    if (this.bucket < trip.request.promptTokens) return false;
    this.bucket -= trip.request.promptTokens;
    return true;
  }

  arrive(trip, nowUs) {
    const { fleet, flow } = this;
    if (!this.admits(trip, nowUs)) return fleet.reject(trip, nowUs);
    if (!flow) return fleet.dispatch(trip, nowUs);
    this.bands.add(bandOf(trip));
    const fellows = this.queue.filter((other) => bandOf(other) === bandOf(trip));
    if (fellows.length >= flow.bandCapacity) return fleet.reject(trip, nowUs);
    if (this.queue.length >= flow.queueCapacity) {
      const victim = this.queue.reduce((a, b) => bandOf(b) <= bandOf(a) ? b : a);
      const sheds = flow.sheds && bandOf(victim) < Math.min(0, bandOf(trip));
      fleet.reject(sheds ? victim : trip, nowUs);
      if (!sheds) return;
    }
    if (this.tickUs === Infinity) this.tickUs = nowUs + flow.tickUs;
    this.queue.push(trip);
    this.tryOne(nowUs);
  }

  withdraw(trip) {
    this.queue = this.queue.filter((other) => other !== trip);
  }

  tick(nowUs) {
    for (const trip of this.queue) {
      if (trip.sentUs + this.flow.ttlUs <= nowUs) this.fleet.reject(trip, nowUs);
    }
    if (this.tickUs !== nowUs) return;
    if (this.queue.length > 0) this.tryOne(nowUs);
    this.tickUs = this.queue.length > 0 ? nowUs + this.flow.tickUs : Infinity;
  }

  tryOne(nowUs) {
    const { fleet, flow, queue } = this;
    const saturation = this.saturation(flow.detector, nowUs);
    const sheddable = fleet.trips.filter((trip) => flow.evicts && bandOf(trip) < 0);
    if (saturation >= 1 && sheddable.length > 0 && queue.some((trip) => bandOf(trip) >= 0)) {
      return fleet.reject(sheddable.reduce((a, b) => bandOf(b) <= bandOf(a) ? b : a), nowUs);
    }
    const band = Math.max(...queue.map(bandOf));
    const place = flow.order === "fifo" ? 0 : [...this.bands].filter((one) => one > band).length;
    if (saturation >= 1 - place * (1 - flow.usageLimit) / Math.max(1, this.bands.size - 1)) return;
    const trip = flow.order === "fifo" ? queue[0] : this.nextOf(band);
    this.withdraw(trip);
    fleet.dispatch(trip, nowUs);
  }

  nextOf(band) {
    const { fairness, order, targets } = this.flow;
    const tenantOf = (trip) => fairness === "round-robin" ? trip.request.tenant : "";
    const trips = this.queue.filter((trip) => bandOf(trip) === band);
    const names = trips.map(tenantOf).sort();
    const tenant = names.find((name) => name > this.lastServed.get(band)) ?? names[0];
    this.lastServed.set(band, tenant);
    const deadlineUs = ({ sentUs, request: { sloClass, session, row } }) => {
      const ownUs = session.columns.sloTargetUs.get(row);
      const targetUs = ownUs || targets.find((target) => target.sloClass === sloClass)?.ttftUs;
      return order === "slo-deadline" ? sentUs + (targetUs ?? Infinity) : 0;
    };
    return trips.filter((trip) => tenantOf(trip) === tenant)
      .reduce((a, b) => deadlineUs(b) < deadlineUs(a) ? b : a);
  }
}
