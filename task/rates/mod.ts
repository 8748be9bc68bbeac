// The arithmetic of rates, and the time of a queue. Limiters and upstreams share both.

export { type Grant, Pace, type Rate, toRate } from "./_pace.ts";
export { type ClockListener, QueueClock } from "./_queue_clock.ts";
export { PerClock, perClockOfTimers } from "./_per_clock.ts";
