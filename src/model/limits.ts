// The settings of a server's scheduler that both a profile and the simulator name.

export const SCHEDULERS = ["fcfs", "priority-fcfs", "sjf"] as const;
