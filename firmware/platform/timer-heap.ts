import type { Task } from './scheduler.js';

interface Timer {
  micros: number;
  /** Breaks ties in the order of arrival. */
  serial: number;
  task: Task;
}

function precedes(a: Timer, b: Timer): boolean {
  return a.micros < b.micros || (a.micros === b.micros && a.serial < b.serial);
}

/** Tasks by their time, earliest first. */
export class TimerHeap {
  private readonly timers: Timer[] = [];
  private serial = 0;

  get nextMicros(): number {
    return this.timers.length === 0 ? Number.POSITIVE_INFINITY : this.timers[0].micros;
  }

  push(micros: number, task: Task): void {
    const { timers } = this;
    const timer = { micros, serial: this.serial++, task };
    let index = timers.length;
    while (index > 0 && precedes(timer, timers[(index - 1) >> 1])) {
      timers[index] = timers[(index - 1) >> 1];
      index = (index - 1) >> 1;
    }
    timers[index] = timer;
  }

  pop(): Task {
    const { timers } = this;
    const { task } = timers[0];
    const last = timers.pop() as Timer;
    if (timers.length === 0) return task;
    let index = 0;
    for (let child = 1; child < timers.length; child = 2 * index + 1) {
      if (child + 1 < timers.length && precedes(timers[child + 1], timers[child])) child++;
      if (!precedes(timers[child], last)) break;
      timers[index] = timers[child];
      index = child;
    }
    timers[index] = last;
    return task;
  }

  clear(): void {
    this.timers.length = 0;
  }
}
