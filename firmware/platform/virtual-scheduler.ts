import { assert } from './assert.js';
import { Fifo } from './fifo.js';
import type { Scheduler, Task } from './scheduler.js';
import { TimerHeap } from './timer-heap.js';

/** From inside a microtask, a tick comes only once every other microtask has run. */
function promisesSettled(): Promise<void> {
  return new Promise((resolve) => process.nextTick(resolve));
}

/** Runs actors on a clock that jumps to the next event, so that no result depends on the machine. */
export class VirtualScheduler implements Scheduler {
  private readonly foreground = new Fifo<Task>();
  private readonly background = new Fifo<Task>();
  private readonly timers = new TimerHeap();
  private now = 0;
  private halted = false;

  nowMicros(): number {
    return this.now;
  }

  soon(task: Task): void {
    if (!this.halted) this.foreground.push(task);
  }

  later(task: Task): void {
    if (!this.halted) this.background.push(task);
  }

  at(micros: number, task: Task): void {
    if (!this.halted) this.timers.push(micros, task);
  }

  halt(): void {
    this.halted = true;
    this.foreground.takeAll();
    this.background.takeAll();
    this.timers.clear();
  }

  /** Runs tasks until `work` settles. It must wait for nothing but this scheduler. */
  async run<T>(work: Promise<T>): Promise<T> {
    let settled = false;
    const stop = (): void => {
      settled = true;
    };
    work.then(stop, stop);
    await undefined;
    for (;;) {
      await promisesSettled();
      if (settled) return work;
      if (this.foreground.length === 0 && this.background.length === 0) this.advance();
      while (this.foreground.length > 0) this.foreground.shift()();
      if (this.background.length > 0) this.background.shift()();
    }
  }

  private advance(): void {
    assert(this.timers.nextMicros !== Number.POSITIVE_INFINITY, 'unfinished work has a task to wait for');
    this.now = Math.max(this.now, this.timers.nextMicros);
    while (this.timers.nextMicros <= this.now) this.timers.pop()();
  }
}
