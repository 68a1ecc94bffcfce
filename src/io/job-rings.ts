// Jobs cross threads on the same kind of queue pair as drive commands. The payload stays where it is.

import { Command, HostQueue, type Memory, type QueuePairAddress, type Task } from '../../firmware/index.js';
import { Job, type JobKind, type JobOwner, type JobSink } from './job.js';
import { type Completer, QueueClient } from './queue-client.js';

class SentJob implements Completer {
  job: Job | undefined;

  constructor(private readonly pool: SentJob[]) {}

  complete(result: number): void {
    const job = this.job as Job;
    this.pool.push(this);
    job.release(result);
  }
}

/** An I/O worker on another thread, as a front end sees it. */
export class JobSender extends QueueClient implements JobSink {
  private readonly pool: SentJob[] = [];

  constructor(
    memory: Memory,
    address: QueuePairAddress,
    wakeWorker: Task,
    private readonly requestTurn: Task,
  ) {
    super(memory, address, wakeWorker);
  }

  accept(job: Job): void {
    const sent = this.pool.pop() ?? new SentJob(this.pool);
    sent.job = job;
    this.submit(sent, job.kind, job.volume, job.region, job.offsetBytes, job.lengthBytes, job.address);
    this.requestTurn();
  }
}

class ReceivedJob extends Job {
  id = 0;
}

/** A front end on another thread, as an I/O worker sees it. */
export class JobReceiver implements JobOwner {
  private readonly queue: HostQueue;
  private readonly pool: ReceivedJob[] = [];

  constructor(
    private readonly memory: Memory,
    address: QueuePairAddress,
    wakeFrontend: Task,
    private readonly requestTurn: Task,
  ) {
    this.queue = new HostQueue(memory, address, wakeFrontend);
  }

  poll(worker: JobSink): void {
    const { words } = this.memory;
    const { submissions } = this.queue;
    for (let entry = submissions.peek(); entry >= 0; entry = submissions.peek()) {
      const job = this.pool.pop() ?? new ReceivedJob(this);
      const kind = words[entry + Command.opcode] as JobKind;
      job.id = words[entry + Command.id];
      job.start(
        kind,
        words[entry + 2],
        words[entry + 3],
        words[entry + 4],
        words[entry + 5],
        words[entry + 6],
      );
      submissions.pop();
      worker.accept(job);
    }
  }

  publish(): void {
    this.queue.completions.publish();
  }

  jobDone(job: Job): void {
    this.queue.post((job as ReceivedJob).id, job.result);
    this.pool.push(job as ReceivedJob);
    this.requestTurn();
  }
}
