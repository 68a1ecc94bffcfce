import { Fifo } from './fifo.js';
import type { Scheduler, Task } from './scheduler.js';
import { TimerHeap } from './timer-heap.js';

/** After this long, sockets get a turn even though tasks are waiting. */
const SLICE_MICROS = 2000;
/** Node's timers tick in milliseconds, so a nearer deadline is met by polling. */
const POLL_MICROS = 1500;

/** Runs actors on this thread's event loop, by the real clock. */
export class EventLoopScheduler implements Scheduler {
  private readonly foreground = new Fifo<Task>();
  private readonly background = new Fifo<Task>();
  private readonly timers = new TimerHeap();
  private timeout: NodeJS.Timeout | undefined;
  private timeoutMicros = Number.POSITIVE_INFINITY;
  private drainPending = false;
  private turnPending = false;
  private sliceEndMicros = 0;
  private halted = false;

  nowMicros(): number {
    return performance.now() * 1000;
  }

  soon(task: Task): void {
    if (this.halted) return;
    this.foreground.push(task);
    if (this.drainPending) return;
    this.drainPending = true;
    process.nextTick(this.drain);
  }

  later(task: Task): void {
    if (this.halted) return;
    this.background.push(task);
    this.requestTurn();
  }

  at(micros: number, task: Task): void {
    if (this.halted) return;
    this.timers.push(micros, task);
    this.armTimeout();
  }

  halt(): void {
    this.halted = true;
    this.foreground.takeAll();
    this.background.takeAll();
    this.timers.clear();
    clearTimeout(this.timeout);
  }

  /** The slice spans ticks, since a chain of promises could otherwise keep the loop from turning. */
  private readonly drain = (): void => {
    this.requestTurn();
    while (this.foreground.length > 0) {
      this.foreground.shift()();
      if (this.foreground.length > 0 && this.nowMicros() > this.sliceEndMicros) return;
    }
    this.drainPending = this.nowMicros() > this.sliceEndMicros;
  };

  private requestTurn(): void {
    if (this.turnPending) return;
    this.turnPending = true;
    this.sliceEndMicros = this.nowMicros() + SLICE_MICROS;
    setImmediate(this.turn);
  }

  private readonly turn = (): void => {
    this.turnPending = false;
    this.drainPending = true;
    const now = this.nowMicros();
    while (this.timers.nextMicros <= now) this.timers.pop()();
    for (let count = this.background.length; count > 0 && !this.halted; count--) this.background.shift()();
    if (this.foreground.length > 0) this.drain();
    else this.drainPending = false;
    this.armTimeout();
  };

  private armTimeout(): void {
    const next = this.timers.nextMicros;
    if (next >= this.timeoutMicros || this.halted) return;
    const waitMicros = next - this.nowMicros();
    if (waitMicros < POLL_MICROS) {
      this.requestTurn();
      return;
    }
    clearTimeout(this.timeout);
    this.timeoutMicros = next;
    this.timeout = setTimeout(this.onTimeout, (waitMicros - POLL_MICROS / 2) / 1000);
  }

  private readonly onTimeout = (): void => {
    this.timeoutMicros = Number.POSITIVE_INFINITY;
    this.requestTurn();
  };
}
