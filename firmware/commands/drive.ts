import { type FlashCounters, zeroFlashCounters } from '../ftl/counters.js';
import { Flash } from '../ftl/flash.js';
import { Ftl, ftlBufferBytes } from '../ftl/ftl.js';
import { FtlRecovery } from '../ftl/recovery.js';
import { type ImageHeader, readHeader, writeHeader } from '../nand/header.js';
import { imageBytes, NandImage } from '../nand/image.js';
import { FlashTiming } from '../nand/timing.js';
import { assert } from '../platform/assert.js';
import { type Medium, MediumError } from '../platform/medium.js';
import type { Memory } from '../platform/memory.js';
import { Random } from '../platform/random.js';
import type { Scheduler, Task } from '../platform/scheduler.js';
import { Controller } from './controller.js';
import { Executor, SCRATCH_BYTES } from './executor.js';
import { makeUnreadable, rotBlocks, tearBuffers } from './faults.js';
import { type DriveFaults, type LogPage, measureUsage, NO_USAGE } from './log-page.js';
import type { QueuePairAddress } from './protocol.js';
import { listWritten, type WrittenBlocks } from './written-blocks.js';

export interface FaultRequest {
  seed: number;
  /** Flip one bit, in the drive's file, in each of this many blocks that hold data. */
  rotBlocks?: number;
  /** Fail reads of this many blocks that hold data, until they are rewritten. */
  unreadableBlocks?: number;
  /** Hold back every completion for this long. */
  delayMs?: number;
}

export type MountResult =
  | { kind: 'mounted'; header: ImageHeader; damagedSlots: number }
  | { kind: 'newer'; formatVersion: number }
  | { kind: 'unusable'; reason: string; serial?: number };

/** A failure of the medium, as plain data that can cross a thread. */
export type MediumFailure = Pick<MediumError, 'kind' | 'message'>;

export interface DriveEnvironment {
  memory: Memory;
  scheduler: Scheduler;
  /** Whether completions wait for the instant that the timing model gives. */
  timed: boolean;
}

/**
 * One emulated SSD and its bay. These methods are the admin commands; all I/O goes through queue
 * pairs, which stay connected when the medium is swapped.
 */
export class Drive {
  private readonly controller: Controller;
  private readonly counters: FlashCounters = zeroFlashCounters();
  private readonly scratch: number;
  private buffers = { address: 0, sizeBytes: 0 };
  private ftl: Ftl | undefined;
  private recovery: FtlRecovery | undefined;
  private rottedBlocks = 0;

  constructor(private readonly environment: DriveEnvironment) {
    this.controller = new Controller(environment.memory, environment.scheduler);
    this.scratch = environment.memory.allocate(SCRATCH_BYTES);
  }

  /** For hosts to ring after they publish commands. */
  get doorbell(): Task {
    return this.controller.ring;
  }

  connect(queuePair: QueuePairAddress, wakeHost: Task): void {
    this.controller.connect(queuePair, wakeHost);
  }

  /** Turns the medium into an empty drive, mounted and writable. */
  async format(medium: Medium, header: ImageHeader): Promise<MediumFailure | undefined> {
    this.controller.fail('it is being formatted');
    const failure = await this.attempt(async () => {
      medium.reset(imageBytes(header.geometry));
      // The header goes first, so that a half-made drive is known for ours.
      writeHeader(medium, header);
      await this.sync(medium);
      new NandImage(medium, header).format();
    });
    if (failure) return failure;
    const result = this.mount(medium);
    return result.kind === 'unusable' ? { kind: 'io', message: result.reason } : this.activate();
  }

  /** Recovers the drive in memory and lets it serve reads. Nothing is written. */
  mount(medium: Medium): MountResult {
    let serial: number | undefined;
    try {
      const reading = readHeader(medium);
      if (reading.kind === 'newer') return reading;
      if (reading.kind !== 'image') {
        return {
          kind: 'unusable',
          reason: reading.kind === 'none' ? 'it is blank' : 'its header is damaged',
        };
      }
      serial = reading.header.serial;
      if (medium.sizeBytes() < imageBytes(reading.header.geometry)) {
        return { kind: 'unusable', reason: 'its file is truncated', serial };
      }
      const ftl = this.buildFtl(medium, reading.header);
      this.recovery = new FtlRecovery(ftl, this.scratch);
      this.ftl = ftl;
      this.rottedBlocks = 0;
      this.controller.start(new Executor(ftl, this.scratch));
      return { kind: 'mounted', header: reading.header, damagedSlots: this.recovery.damagedSlots };
    } catch (error) {
      if (error instanceof MediumError) return { kind: 'unusable', reason: error.message, serial };
      throw error;
    }
  }

  /** Lets a mounted drive write. */
  async activate(): Promise<MediumFailure | undefined> {
    const { ftl, recovery } = this;
    assert(ftl && recovery, 'a drive is activated once, after it is mounted');
    this.recovery = undefined;
    const failure = await this.attempt(() => recovery.activate(() => this.sync(ftl.flash.image.medium)));
    if (!failure) this.controller.allowWrites();
    return failure;
  }

  /** From now on every command fails, and the medium is left alone. */
  pull(reason: string): void {
    this.controller.fail(reason);
  }

  /** Syncs what the last flush left behind, its watermark, and lets go of the medium. */
  async shutDown(): Promise<void> {
    const written = this.working() && !this.recovery ? this.ftl : undefined;
    this.controller.fail('it is shut down');
    if (written) await this.attempt(() => this.sync(written.flash.image.medium));
  }

  /** Returns the bytes of the DRAM buffers that were lost. */
  cutPower(seed: number): number {
    const ftl = this.working();
    const droppedBytes = ftl ? this.tolerate(() => tearBuffers(ftl, new Random(seed))) : 0;
    this.controller.fail('its power is cut');
    return droppedBytes ?? 0;
  }

  listWritten(minGeneration: number, cursor: number): WrittenBlocks | undefined {
    const ftl = this.working();
    return ftl && this.tolerate(() => listWritten(ftl, minGeneration, cursor, this.scratch));
  }

  /** Blocks below `firstLba` are spared. */
  injectFaults(request: FaultRequest, firstLba: number): DriveFaults {
    const ftl = this.working();
    if (ftl) {
      const random = new Random(request.seed);
      this.rottedBlocks += this.tolerate(() => rotBlocks(ftl, firstLba, request.rotBlocks ?? 0, random)) ?? 0;
      makeUnreadable(ftl, firstLba, request.unreadableBlocks ?? 0, random);
      if (request.delayMs !== undefined) this.controller.delayMicros = request.delayMs * 1000;
    }
    return this.faults();
  }

  /** Rot stays in the file until the host rewrites the blocks. */
  clearFaults(): void {
    this.ftl?.flash.unreadable.clear();
    this.controller.delayMicros = 0;
    this.rottedBlocks = 0;
  }

  logPage(): LogPage {
    const { failure, timedCompletions, lateCompletions } = this.controller;
    const usage = this.ftl ? measureUsage(this.ftl.flash) : NO_USAGE;
    return {
      failure,
      counters: { ...this.counters },
      usage,
      faults: this.faults(),
      timedCompletions,
      lateCompletions,
    };
  }

  private faults(): DriveFaults {
    return {
      rottedBlocks: this.rottedBlocks,
      unreadableBlocks: this.ftl?.flash.unreadable.size ?? 0,
      delayMs: this.controller.delayMicros / 1000,
    };
  }

  private working(): Ftl | undefined {
    return this.controller.failure === undefined ? this.ftl : undefined;
  }

  private buildFtl(medium: Medium, header: ImageHeader): Ftl {
    const { memory, timed } = this.environment;
    const timing = timed ? new FlashTiming(header.profile, header.geometry) : undefined;
    const flash = new Flash(memory, new NandImage(medium, header), header.profile, this.counters, timing);
    const sizeBytes = ftlBufferBytes(flash);
    if (sizeBytes > this.buffers.sizeBytes) this.buffers = { address: memory.allocate(sizeBytes), sizeBytes };
    return new Ftl(flash, this.buffers.address);
  }

  private sync(medium: Medium): Promise<void> {
    return new Promise((resolve, reject) => {
      medium.sync((error) => this.environment.scheduler.soon(() => (error ? reject(error) : resolve())));
    });
  }

  private async attempt(work: () => Promise<void>): Promise<MediumFailure | undefined> {
    try {
      await work();
      return undefined;
    } catch (error) {
      if (!(error instanceof MediumError)) throw error;
      this.controller.fail(error.message);
      return { kind: error.kind, message: error.message };
    }
  }

  private tolerate<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof MediumError)) throw error;
      if (error.kind === 'io') this.controller.fail(error.message);
      return undefined;
    }
  }
}
