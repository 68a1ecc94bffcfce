// An array on the virtual clock: the daemon's own engine and firmware, on scratch drives.

import { assert, Memory, Random, sleep, VirtualScheduler } from '../../firmware/index.js';
import type { BlockDevice } from '../../nbd/index.js';
import {
  ArrayError,
  type ArrayEvent,
  type ArraySpec,
  type Progress,
  type Stats,
  type StorageArray,
  type Tuning,
  type VolumeSpec,
} from '../array/api.js';
import { planArray } from '../array/plan.js';
import { RunningArray } from '../array/storage-array.js';
import { Machine } from '../threads/machine.js';
import { placeActors } from '../threads/placement.js';
import { type ProgrammedBytes, programmedByCause, statsSince } from './accounting.js';
import { fitsInRam, ScratchDrives } from './media.js';
import { Payloads } from './payloads.js';
import { type Pacing, Player } from './player.js';
import { type Performance, Recorder } from './recorder.js';
import { type Request, requestOf, sequential, uniform, type Workload } from './workload.js';

const KIB = 1024;
const MIB = 1024 * KIB;
/** Address space, not RAM: only the pages that are touched count. */
const MEMORY_BYTES = 2047 * MIB;
const PAYLOAD_BYTES = 256 * MIB;
/** Longer than any engine waits before it does its idle work. */
const SETTLE_MICROS = 1e6;

export const DEFAULT_PACING = { queueDepth: 32 } as const;

/** Workloads go to the first volume. */
export interface Setup {
  spec: ArraySpec;
  volumes: VolumeSpec[];
  tuning: Tuning;
}

/** `fill` writes the volume in order. `steady` then overwrites as much again at random, 4 KiB at a time. */
export type Precondition = 'none' | 'fill' | 'steady';

export interface Measurement extends Performance {
  programmedBytes: ProgrammedBytes;
  stats: Stats;
}

export class Rig {
  readonly device: BlockDevice;
  private readonly payloads: Payloads;

  private constructor(
    readonly array: StorageArray,
    private readonly scheduler: VirtualScheduler,
    private readonly seed: number,
    private readonly errors: readonly ArrayEvent[],
  ) {
    const { frontend } = array;
    const device = frontend.device(array.volumes()[0].name);
    assert(device, 'a new array serves its volumes');
    this.device = device;
    this.payloads = new Payloads(frontend.payloads, seed);
  }

  /** Creates the array, lends it to `work`, and throws it away. */
  static async with<Result>(
    { spec, volumes, tuning }: Setup,
    seed: number,
    work: (rig: Rig) => Promise<Result>,
    place?: 'ram' | 'files',
  ): Promise<Result> {
    const { driveCount, driveFileBytes } = planArray(spec, volumes);
    const drives = new ScratchDrives(place ?? (fitsInRam(driveCount * driveFileBytes) ? 'ram' : 'files'));
    const scheduler = new VirtualScheduler();
    const random = new Random(seed);
    const errors: ArrayEvent[] = [];
    const machine = new Machine({
      memory: Memory.create(MEMORY_BYTES),
      placement: placeActors(1),
      payloadBytes: PAYLOAD_BYTES,
      newScheduler: () => scheduler,
      media: drives,
      readOnly: false,
      timed: true,
    });
    try {
      const opening = RunningArray.open(machine, {
        enclosure: drives,
        create: () => ({ spec, volumes }),
        openStore: async () => undefined,
        entropy: () => random.word(),
        readOnly: false,
        tuning,
        listener: {
          event: (event) => void (event.severity === 'error' && errors.push(event)),
          rebuildStarted: () => {},
        },
      });
      const rig = new Rig(await scheduler.run(opening), scheduler, seed, errors);
      await rig.settle();
      return await work(rig);
    } finally {
      scheduler.halt();
      drives.close();
    }
  }

  get nowMicros(): number {
    return this.scheduler.nowMicros();
  }

  /** Runs the clock until `work`, which must wait only for the array, is done. */
  async wait<Result>(work: Promise<Result>): Promise<Result> {
    try {
      return await this.scheduler.run(work);
    } catch (error) {
      if (!this.errors.some(({ kind }) => kind === 'host-full')) throw error;
      throw new ArrayError(
        'no-space',
        'the temporary directory has no room for the drives; set $TMPDIR to a larger disk, or lower --size',
      );
    }
  }

  /** Resolves at the last completion. Buffers stay as full, and background work as far behind, as they are. */
  async play(workload: Workload, pacing: Pacing = DEFAULT_PACING, recorder?: Recorder): Promise<void> {
    const player = new Player(this.scheduler, this.device, this.payloads, pacing, recorder);
    for await (const batch of workload) await this.wait(player.send(batch));
    await this.wait(player.drain());
  }

  /** The counters include a flush after the last completion; the times do not. */
  async measure(workload: Workload, pacing: Pacing = DEFAULT_PACING): Promise<Measurement> {
    const { array } = this;
    const recorder = new Recorder();
    const before = await this.wait(array.stats());
    await this.wait(array.recentLatency());
    await this.play(workload, pacing, recorder);
    const host = {
      ...(await this.wait(array.stats())).host,
      latencyMicros: await this.wait(array.recentLatency()),
    };
    await this.flush();
    const stats = statsSince(before, { ...(await this.wait(array.stats())), host });
    return { ...recorder.summarize(), programmedBytes: programmedByCause(stats), stats };
  }

  flush(): Promise<void> {
    return this.play([[requestOf('flush', 0, 0)]]);
  }

  /** Lets the array finish its background work. */
  async settle(): Promise<void> {
    await this.wait(sleep(this.scheduler, SETTLE_MICROS));
    await this.flush();
    await this.wait(sleep(this.scheduler, SETTLE_MICROS));
  }

  async precondition(how: Precondition, progress?: Progress): Promise<void> {
    if (how === 'none') return;
    const totalBytes = this.device.sizeBytes;
    const passes = [sequential({ operation: 'write', requestBytes: 64 * KIB, totalBytes })];
    if (how === 'steady') {
      // Not the seed itself, or a seeded workload would go on to write the very same blocks.
      passes.push(uniform({ operation: 'write', requestBytes: 4 * KIB, totalBytes }, totalBytes, ~this.seed));
    }
    let doneBytes = 0;
    async function* reporting(): AsyncGenerator<Request[]> {
      for (const pass of passes) {
        for await (const batch of pass) {
          yield batch;
          doneBytes += batch.reduce((sum, { lengthBytes }) => sum + lengthBytes, 0);
          progress?.(doneBytes / (passes.length * totalBytes));
        }
      }
    }
    await this.play(reporting());
    await this.settle();
  }
}
