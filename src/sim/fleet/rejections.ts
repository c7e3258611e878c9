/** Why a gateway turned a request away, as its cause of failure. */
export const REJECTIONS = {
  closed: "rejected by the gateway",
  rate_limited: "rejected by the gateway: over the token rate",
  saturated: "rejected by the gateway: saturated",
  queue_full: "rejected by the gateway: queue full",
  expired: "rejected by the gateway: expired in the queue",
  shed: "rejected by the gateway: shed from the queue",
  evicted: "rejected by the gateway: evicted in flight",
} as const;

export type Rejection = keyof typeof REJECTIONS;
