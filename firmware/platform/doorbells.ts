import type { Memory } from './memory.js';
import type { Task } from './scheduler.js';

/** Waking a sleeping thread costs tens of microseconds, so it first polls for this long. */
const POLL_MILLIS = 0.1;
const Thread = { asleep: 0, awake: 1, rung: 2 } as const;

/** An actor's doorbell: its own flag and its thread's state, as word indexes into shared memory. */
export interface BellAddress {
  flag: number;
  thread: number;
}

/** The doorbells of one thread's actors. Ringing within a thread is a plain call. */
export class Doorbells {
  private readonly words: Int32Array;
  private readonly actors = new Map<number, Task>();
  private listening = false;
  private pollUntilMillis = 0;

  /** Reserves the state of a thread that is yet to start. */
  static allocateThread(memory: Memory): number {
    return memory.allocateZeroed(4) >> 2;
  }

  static allocateBell(memory: Memory, thread: number): BellAddress {
    return { flag: memory.allocateZeroed(4) >> 2, thread };
  }

  constructor(
    memory: Memory,
    readonly thread: number,
  ) {
    this.words = memory.words;
  }

  /** Rings once at the start, for whatever was published before. */
  answer(bell: BellAddress, ring: Task): void {
    this.actors.set(bell.flag, ring);
    ring();
  }

  forgetAll(): void {
    this.actors.clear();
  }

  ringer({ flag, thread }: BellAddress): Task {
    const { words, actors } = this;
    if (thread === this.thread) return () => actors.get(flag)?.();
    return () => {
      if (Atomics.exchange(words, flag, 1) === 1) return;
      if (Atomics.exchange(words, thread, Thread.rung) === Thread.asleep) Atomics.notify(words, thread);
    };
  }

  /** Needed only if other threads ring here. */
  listen(): void {
    this.listening = true;
    this.poll();
  }

  stop(): void {
    this.listening = false;
    Atomics.notify(this.words, this.thread);
  }

  private readonly poll = (): void => {
    const { words, thread } = this;
    if (!this.listening) return;
    if (Atomics.exchange(words, thread, Thread.awake) === Thread.rung) {
      for (const [flag, ring] of this.actors) if (Atomics.exchange(words, flag, 0) === 1) ring();
      this.pollUntilMillis = performance.now() + POLL_MILLIS;
    } else if (performance.now() > this.pollUntilMillis) {
      Atomics.compareExchange(words, thread, Thread.awake, Thread.asleep);
      const wait = Atomics.waitAsync(words, thread, Thread.asleep);
      if (wait.async) {
        wait.value.then(this.poll);
        return;
      }
    }
    setImmediate(this.poll);
  };
}
