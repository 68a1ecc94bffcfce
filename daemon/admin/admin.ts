import { randomInt } from 'node:crypto';
import {
  ArrayError,
  type DriveFaults,
  type DriveStatus,
  type FaultRequest,
  type RebuildResult,
  type RecoveryReport,
  type ScrubResult,
  type StorageArray,
} from '../../src/index.js';
import { messageOf } from '../errors.js';
import type { NbdService } from '../nbd-service.js';
import type { EventLog } from './events.js';
import type { History } from './history.js';
import type { Jobs, StartedJob } from './jobs.js';
import type { Volumes } from './volumes.js';

export const MAX_SEED = 0xffff_ffff;

const HOW_STARTED = {
  new: 'was created',
  checkpoint: 'started from a checkpoint',
  scan: 'started by a full scan',
};

/** Without a seed, a random one is taken and reported, so that the run can be repeated. */
export type Faults = Omit<FaultRequest, 'seed'> & { seed?: number };
export type InjectedFaults = DriveFaults & { seed: number };
export type PowerCutResult = RecoveryReport & { droppedBytes: number; seed: number };

/** What an operator can do to a served array, over HTTP or through the library. */
export class Admin {
  #powerCut: Promise<unknown> | undefined;
  #closing = false;

  constructor(
    readonly array: StorageArray,
    readonly nbd: NbdService,
    readonly volumes: Volumes,
    readonly jobs: Jobs,
    readonly events: EventLog,
    readonly history: History,
  ) {}

  async drive(id: number): Promise<DriveStatus> {
    const drives = await this.array.drives();
    const drive = drives.find((candidate) => candidate.id === id);
    if (drive !== undefined) return drive;
    const ids = drives.map((other) => other.id).join(', ');
    throw new ArrayError('not-found', `there is no drive ${id}; the array has ${ids}`);
  }

  async failDrive(id: number): Promise<DriveStatus> {
    await this.array.failDrive(id);
    return this.drive(id);
  }

  replaceDrive(id: number): Promise<StartedJob<RebuildResult>> {
    return this.jobs.start('rebuild', (progress) => this.array.replaceDrive(id, progress), id);
  }

  async injectFaults(id: number, { seed = randomInt(MAX_SEED), ...faults }: Faults): Promise<InjectedFaults> {
    const request = { ...faults, seed };
    const injected = await this.array.injectFaults(id, request);
    const asked = Object.entries(request).flatMap(([key, value]) =>
      value === undefined ? [] : `${key} ${value}`,
    );
    this.events.note('faults-injected', `drive ${id} was given faults: ${asked.join(', ')}`, id);
    return { ...injected, seed };
  }

  async clearFaults(id: number): Promise<void> {
    await this.array.clearFaults(id);
    this.events.note('faults-cleared', `the faults of drive ${id} were cleared`, id);
  }

  scrub(): Promise<StartedJob<ScrubResult>> {
    return this.jobs.start('scrub', (progress) => this.array.scrub(progress));
  }

  powerCut(seed = randomInt(MAX_SEED)): Promise<StartedJob<PowerCutResult>> {
    return this.jobs.start('power-cut', async () => {
      if (this.#powerCut !== undefined) {
        throw new ArrayError('conflict', 'the array is still recovering from a power cut; wait for that job');
      }
      const cut = this.nbd.withoutClients(() => this.#cutPower(seed));
      this.#powerCut = cut;
      try {
        return { ...(await cut), seed };
      } finally {
        this.#powerCut = undefined;
      }
    });
  }

  async #cutPower(seed: number): Promise<RecoveryReport & { droppedBytes: number }> {
    try {
      return await this.array.powerCut(seed);
    } catch (error) {
      // The API stays, to say what happened. NBD clients would wait for ever.
      void this.nbd.close();
      const message = `the array did not come back from the power cut: ${messageOf(error)}. Then restart afad`;
      this.events.record({ kind: 'recovery-failed', severity: 'error', message });
      throw error;
    }
  }

  async recordStart(): Promise<void> {
    const { state, lastRecovery } = await this.array.status();
    this.events.note('started', `the array ${HOW_STARTED[lastRecovery.source]}, and is ${state}`);
  }

  /** Drains the clients and waits out a power cut, whose own job reports how it went. */
  async close(): Promise<void> {
    this.#closing = true;
    await this.nbd.close();
    await this.#powerCut?.catch(() => {});
  }

  requireRunning(): void {
    if (this.#closing) throw new ArrayError('unavailable', 'the daemon is stopping');
  }
}
