/**
 * Keeps the event loop from sleeping for a moment after the last activity: waking a thread costs
 * more than serving a request. Each poll is a whole turn of the loop, so nothing else is starved.
 */
export class Poller {
  private polling = false;
  private active = false;
  private untilMillis = 0;

  constructor(private readonly pollMicros: number) {}

  noteActivity(): void {
    this.active = true;
    if (this.polling || this.pollMicros === 0) return;
    this.polling = true;
    setImmediate(this.poll);
  }

  private readonly poll = (): void => {
    const nowMillis = performance.now();
    if (this.active) this.untilMillis = nowMillis + this.pollMicros / 1000;
    this.active = false;
    this.polling = nowMillis < this.untilMillis;
    if (this.polling) setImmediate(this.poll);
  };
}
