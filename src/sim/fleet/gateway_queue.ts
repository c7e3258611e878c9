// Requests held at a gateway: in bands by priority, and within a band by tenant.
import { Heap, HeapItem } from "../../engine/heap.ts";
import { AgeOrder } from "../../routing/age_order.ts";
import { BLANK, priorityOf } from "../../trace/record.ts";
import type { Call, Flight } from "./flight.ts";
import type { FlowControlConfig } from "./settings.ts";

/** llm-d's priority, higher first: 4 for critical and 3 for standard. Below 0 is sheddable. */
export function bandOf({ sloClass, priority }: Call): number {
  return 4 - (sloClass === "" ? priority : priorityOf(BLANK, sloClass));
}

class Band {
  readonly priority: number;
  /** Those with requests, by name. */
  readonly tenants: { readonly name: string; readonly tickets: Heap<Ticket> }[] = [];
  size = 0;
  lastServed: string | undefined = undefined;

  constructor(priority: number) {
    this.priority = priority;
  }

  /** The place of the first tenant whose name is not before `name`. */
  placeOf(name: string): number {
    let low = 0;
    let high = this.tenants.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.tenants[middle].name < name) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

class Ticket extends HeapItem {
  readonly flight: Flight;
  readonly band: Band;
  readonly tenant: string;

  constructor(flight: Flight, band: Band, tenant: string) {
    super();
    this.flight = flight;
    this.band = band;
    this.tenant = tenant;
  }
}

export class GatewayQueue {
  readonly #config: FlowControlConfig;
  /** Every band seen so far, highest first. */
  readonly #bands: Band[] = [];
  readonly #tickets = new Map<Flight, Ticket>();
  readonly #ages = new AgeOrder<Flight>();
  /** The emptied queue of a tenant, for the next one, since most come and go at once. */
  #spare: Heap<Ticket> | undefined;
  #serial = 0;

  constructor(config: FlowControlConfig) {
    this.#config = config;
  }

  get size(): number {
    return this.#tickets.size;
  }

  get oldest(): Flight | undefined {
    return this.#ages.oldest;
  }

  get holdsUnsheddable(): boolean {
    return this.#bands.some(({ priority, size }) => priority >= 0 && size > 0);
  }

  isBandFull(flight: Flight): boolean {
    return this.#bandFor(flight).size >= this.#config.bandCapacity;
  }

  add(flight: Flight): void {
    const band = this.#bandFor(flight);
    const name = this.#config.fairness === "round-robin" ? flight.owner.tenant : "";
    const place = band.placeOf(name);
    if (band.tenants[place]?.name !== name) {
      band.tenants.splice(place, 0, { name, tickets: this.#spare ?? new Heap() });
      this.#spare = undefined;
    }
    const ticket = new Ticket(flight, band, name);
    band.tenants[place].tickets.push(ticket, this.#deadlineUs(flight), this.#serial++);
    band.size++;
    this.#tickets.set(flight, ticket);
    this.#ages.add(flight);
  }

  remove(flight: Flight): void {
    const ticket = this.#tickets.get(flight)!;
    const { band } = ticket;
    const place = band.placeOf(ticket.tenant);
    const { tickets } = band.tenants[place];
    tickets.remove(ticket);
    if (tickets.size === 0) this.#spare = band.tenants.splice(place, 1)[0].tickets;
    band.size--;
    this.#tickets.delete(flight);
    this.#ages.delete(flight);
  }

  /** Whose turn it is, if that request's band may go at this saturation. Remove it next. */
  serve(saturation: number): Flight | undefined {
    const { order, usageLimit } = this.#config;
    if (order === "fifo") return saturation < 1 ? this.oldest : undefined;
    const bands = this.#bands;
    let at = 0;
    while (bands[at].size === 0) at++;
    if (saturation >= 1 - at * (1 - usageLimit) / Math.max(1, bands.length - 1)) return undefined;
    const { tenants, lastServed } = bands[at];
    let place = lastServed === undefined ? 0 : bands[at].placeOf(lastServed);
    if (tenants[place]?.name === lastServed) place++;
    const { name, tickets } = tenants[place] ?? tenants[0];
    bands[at].lastServed = name;
    return tickets.first.flight;
  }

  /** The newest request of the lowest band, if that is sheddable and below the newcomer's. */
  victimFor(flight: Flight): Flight | undefined {
    const band = this.#bands.findLast(({ size }) => size > 0);
    if (!band || band.priority >= Math.min(0, bandOf(flight.owner))) return undefined;
    let victim: Flight | undefined;
    let newest = -1;
    for (const { tickets } of band.tenants) {
      for (const ticket of tickets.items) {
        if (tickets.tieOf(ticket) < newest) continue;
        newest = tickets.tieOf(ticket);
        victim = ticket.flight;
      }
    }
    return victim;
  }

  #bandFor({ owner }: Flight): Band {
    const priority = bandOf(owner);
    const bands = this.#bands;
    let at = 0;
    while (at < bands.length && bands[at].priority > priority) at++;
    if (bands[at]?.priority !== priority) bands.splice(at, 0, new Band(priority));
    return bands[at];
  }

  #deadlineUs({ owner, sentUs, sloTargetUs }: Flight): number {
    const { order, targets } = this.#config;
    if (order !== "slo-deadline") return 0;
    const sloClass = owner.sloClass.toLowerCase();
    const targetUs = sloTargetUs || targets.find((target) => target.sloClass === sloClass)?.ttftUs;
    return sentUs + (targetUs ?? Infinity);
  }
}
