import type { Random, Scheduler, Task } from '../../firmware/index.js';
import { TimerHeap } from '../../firmware/platform/timer-heap.js';

const promisesSettled = () => new Promise((resolve) => process.nextTick(resolve));

/** Runs ready tasks in a seeded random order on a virtual clock. */
export class SeededScheduler implements Scheduler {
  private ready: Task[] = [];
  private readonly timers = new TimerHeap();
  private now = 0;
  private halted = false;

  constructor(private readonly random: Random) {}

  nowMicros() {
    return this.now;
  }

  /** Now and then a task is held up for long, as a thread is when it loses its core. */
  soon(task: Task) {
    if (this.random.below(64) === 0) this.at(this.now + this.random.below(3000), task);
    else if (!this.halted) this.ready.push(task);
  }

  later(task: Task) {
    this.at(this.now + this.random.below(200), task);
  }

  at(micros: number, task: Task) {
    if (!this.halted) this.timers.push(micros, task);
  }

  halt() {
    this.halted = true;
    this.ready = [];
    this.timers.clear();
  }

  /** Runs until `stop` says so, which it is asked before every task. Returns false if no task is left. */
  async run(stop: () => boolean) {
    await undefined;
    for (;;) {
      await promisesSettled();
      // As on the event loop, several tasks may run before any promise does.
      for (let burst = 1 + this.random.below(3); burst > 0; burst--) {
        if (stop()) return true;
        if (this.ready.length === 0) break;
        const index = this.random.below(this.ready.length);
        const task = this.ready[index];
        this.ready[index] = this.ready[this.ready.length - 1];
        this.ready.pop();
        this.now += 10;
        task();
      }
      if (this.ready.length === 0) await promisesSettled();
      if (stop()) return true;
      if (this.ready.length === 0 && this.timers.nextMicros === Number.POSITIVE_INFINITY) return false;
      if (this.ready.length === 0) this.now = Math.max(this.now, this.timers.nextMicros);
      while (this.timers.nextMicros <= this.now) this.ready.push(this.timers.pop());
    }
  }
}
