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
import type { NbdService } from '../nbd-service.js';
import type { EventLog } from './events.js';
import type { History } from './history.js';
import type { Jobs, StartedJob } from './jobs.js';
import type { Volumes } from './volumes.js';

export const MAX_SEED = 0xffff_ffff;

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
    return { ...(await this.array.injectFaults(id, { ...faults, seed })), seed };
  }

  scrub(): Promise<StartedJob<ScrubResult>> {
    return this.jobs.start('scrub', (progress) => this.array.scrub(progress));
  }

  powerCut(seed = randomInt(MAX_SEED)): Promise<StartedJob<PowerCutResult>> {
    return this.jobs.start('power-cut', async () => {
      if (this.#powerCut !== undefined) {
        throw new ArrayError('conflict', 'the array is still recovering from a power cut; wait for that job');
      }
      const cut = this.nbd.withoutClients(() => this.array.powerCut(seed));
      this.#powerCut = cut;
      try {
        return { ...(await cut), seed };
      } finally {
        this.#powerCut = undefined;
      }
    });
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
