import type { BlockError } from '../../nbd/index.js';
import type { Frontend } from '../../src/index.js';
import { type Request, submit } from './client.js';
import { type History, SECTOR, SECTORS_PER_BLOCK, Violation, type VolumeOracle } from './oracle.js';
import type { World } from './world.js';

const MAX_SECTORS = 12 * SECTORS_PER_BLOCK;
const LANE_BYTES = MAX_SECTORS * SECTOR + 64;

export interface TrackedVolume {
  oracle: VolumeOracle;
  sectors: number;
}

export interface Rules {
  /** Whether the faults so far allow this error. */
  mayFail(error: BlockError, volume: string): boolean;
  violated(violation: Error): void;
  progressed(): void;
}

/** Random requests from several clients at once, each checked with the oracle. */
export class Workload {
  /** The chance of a flush, or of FUA. Long runs without one leave more for a crash to lose. */
  private readonly flushRate: number;
  private readonly hotSector: number;

  constructor(
    private readonly world: World,
    private readonly frontend: Frontend,
    private readonly history: History,
    private readonly volumes: Map<string, TrackedVolume>,
    private readonly rules: Rules,
  ) {
    this.flushRate = [0, 0.03, 0.1, 0.3][world.random.below(4)];
    this.hotSector = world.random.below(160);
  }

  async runClients(clients: number, requests: number) {
    let left = requests;
    const client = async (lane: number) => {
      while (left-- > 0) await this.randomRequest(lane);
    };
    await Promise.all(Array.from({ length: clients }, (_, lane) => client(lane)));
  }

  async fill() {
    await this.sweep((volume, lane, first, sectors) => this.write(volume, lane, first, sectors, false));
    await this.flush();
  }

  /** Reads everything once; `afterCrash` lets unflushed writes be gone. */
  verify(afterCrash: boolean, sectorsPerRead = MAX_SECTORS) {
    return this.sweep(
      (volume, lane, first, sectors) => this.read(volume, lane, first, sectors, afterCrash),
      sectorsPerRead,
    );
  }

  flush() {
    const startedAt = this.history.tick();
    const [volume] = this.volumes.keys();
    return this.send({ volume, operation: 'flush' }, () => {
      for (const { oracle } of this.volumes.values()) oracle.flushed(startedAt);
    });
  }

  private async sweep(
    visit: (volume: TrackedVolume, lane: number, first: number, sectors: number) => Promise<void>,
    step = MAX_SECTORS,
  ) {
    const pieces = [...this.volumes.values()].flatMap((volume) =>
      Array.from({ length: Math.ceil(volume.sectors / step) }, (_, index) => ({
        volume,
        first: index * step,
      })),
    );
    const client = async (lane: number) => {
      for (let piece = pieces.pop(); piece; piece = pieces.pop()) {
        await visit(piece.volume, lane, piece.first, Math.min(step, piece.volume.sectors - piece.first));
      }
    };
    await Promise.all([0, 1, 2, 3].map(client));
  }

  private randomRequest(lane: number) {
    const { random } = this.world;
    if (random.fraction() < this.flushRate) return this.flush();
    const volumes = [...this.volumes.values()];
    const volume = volumes[random.below(4) === 0 ? random.below(volumes.length) : 0];
    const isAligned = random.below(3) > 0;
    const grain = isAligned ? SECTORS_PER_BLOCK : 1;
    const longest = [8, 8, 8, 24, 24, MAX_SECTORS][random.below(6)];
    // A third of the requests race on a few blocks. The rest leave the end of the volume cold, for GC to move.
    const spread = Math.floor(random.fraction() ** 3 * volume.sectors);
    const aim = random.below(3) === 0 ? (this.hotSector + random.below(24)) % volume.sectors : spread;
    const first = aim - (aim % grain);
    const sectors = Math.min(volume.sectors - first, grain * (1 + random.below(longest / grain)));
    const fua = random.fraction() < this.flushRate;
    const dice = random.below(20);
    if (dice < 3) return this.read(volume, lane, first, sectors, false);
    if (dice < 6) return this.zero(volume, first, Math.min(sectors, 48), fua);
    return this.write(volume, lane, first, sectors, fua);
  }

  private payload(lane: number, sectors: number) {
    const { buffer, byteOffset } = this.frontend.payloads;
    return new Int32Array(buffer, byteOffset + lane * LANE_BYTES + 28, (sectors * SECTOR) / 4);
  }

  private write({ oracle }: TrackedVolume, lane: number, first: number, sectors: number, fua: boolean) {
    const payload = this.payload(lane, sectors);
    const write = oracle.startWrite(first, sectors, payload);
    const request = {
      volume: oracle.name,
      operation: 'write',
      offsetBytes: first * SECTOR,
      payload,
      fua,
    } as const;
    return this.send(request, () => oracle.acknowledge(write, fua));
  }

  private zero({ oracle }: TrackedVolume, first: number, sectors: number, fua: boolean) {
    const write = oracle.startWrite(first, sectors);
    const kind = this.world.random.below(3);
    const range = { volume: oracle.name, offsetBytes: first * SECTOR, lengthBytes: sectors * SECTOR };
    const request: Request = {
      ...range,
      operation: kind === 0 ? 'trim' : 'zero',
      keepAllocated: kind === 2,
      fua,
    };
    return this.send(request, () => oracle.acknowledge(write, fua));
  }

  private read({ oracle }: TrackedVolume, lane: number, first: number, sectors: number, settles: boolean) {
    const payload = this.payload(lane, sectors).fill(-1);
    const startedAt = this.history.tick();
    return this.send({ volume: oracle.name, operation: 'read', offsetBytes: first * SECTOR, payload }, () =>
      settles ? oracle.settle(first, payload) : oracle.checkRead(first, payload, startedAt),
    );
  }

  /** A reply after the instant of the crash never reaches its client. */
  private send(request: Request, onSuccess: () => void) {
    return new Promise<void>((resolve) => {
      let replies = 0;
      submit(this.frontend, request, (error) => {
        if (this.world.crashed) return;
        try {
          if (++replies > 1) throw new Violation(`a ${request.operation} got two replies`);
          if (error === undefined) onSuccess();
          else if (!this.rules.mayFail(error, request.volume)) {
            throw new Violation(
              `a ${request.operation} at byte ${request.offsetBytes} of ${request.volume} failed: ${error}`,
            );
          }
          this.rules.progressed();
          resolve();
        } catch (violation) {
          this.rules.violated(violation as Error);
        }
      });
    });
  }
}
