import type { Memory } from '../platform/memory.js';
import { RingReader, RingWriter } from '../platform/ring.js';
import type { Task } from '../platform/scheduler.js';
import { Completion, type QueuePairAddress } from './protocol.js';

/** The drive's end of a queue pair. */
export class HostQueue {
  readonly submissions: RingReader;
  readonly completions: RingWriter;
  /** Blocks already written of the oldest command, which waits for room. */
  progress = 0;

  constructor(
    private readonly memory: Memory,
    address: QueuePairAddress,
    wakeHost: Task,
  ) {
    this.submissions = new RingReader(memory, address.submissions);
    this.completions = new RingWriter(memory, address.completions, wakeHost);
  }

  post(id: number, status: number): void {
    const entry = this.completions.append();
    this.memory.words[entry + Completion.id] = id;
    this.memory.words[entry + Completion.status] = status;
  }
}
