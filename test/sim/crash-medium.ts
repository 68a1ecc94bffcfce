import { type Medium, MediumError, type Random } from '../../firmware/index.js';

const SECTOR = 512;

export interface MediumWorld {
  /** From the instant of a crash on, the code may run on to the end of its task, but nothing it writes counts. */
  crashed: boolean;
  diskFull: boolean;
  random: Random;
  /** Called before each write, and may crash. */
  beforeWrite(): void;
  /** Runs the task after as long as a sync takes, unless the machine has crashed by then. */
  afterSyncDelay(task: () => void): void;
}

interface Unsynced {
  serial: number;
  firstSector: number;
  before: Uint8Array;
  afterCrash: boolean;
}

/** The data arrives, and the watermark and line table do not. */
export const LOST_ERASES = [
  { write: 1, sector: 1, smallWrite: 0 },
  { write: 1, sector: 0.97, smallWrite: 0.2 },
];

/** How likely each unsynced write, or each of its sectors, is to have reached the disk. */
export const FATES = [
  { write: 0, sector: 1 },
  { write: 1, sector: 1 },
  { write: 0.5, sector: 1 },
  { write: 0.5, sector: 1 },
  { write: 0.9, sector: 1 },
  { write: 0.2, sector: 1 },
  { write: 1, sector: 0.5 },
  { write: 1, sector: 0.97 },
  { write: 0.8, sector: 0.9 },
  ...LOST_ERASES,
];

/** `fill` is a plain memcpy, where `set` goes through shared memory piecemeal. */
function copy(target: Uint8Array, to: number, source: Uint8Array, from: number, length: number) {
  if (length > 0) Buffer.prototype.fill.call(target, source.subarray(from, from + length), to, to + length);
}

let slab = Buffer.alloc(0);

/** A copy, cut from a slab, since a buffer of its own for each write would take most of the time. */
function keep(bytes: Uint8Array) {
  if (bytes.length > slab.length) slab = Buffer.allocUnsafeSlow(Math.max(bytes.length, 2 ** 18));
  const kept = slab.subarray(0, bytes.length);
  slab = slab.subarray(bytes.length);
  kept.set(bytes);
  return kept;
}

/** A disk with a volatile cache: at a crash, each sector falls back to any version since it was last synced. */
export class CrashMedium implements Medium {
  bytes = new Uint8Array(0);
  /** Set to make it fail for good. */
  broken: 'io' | 'sync' | undefined;
  fates = FATES;
  private unsynced: Unsynced[] = [];
  private serial = 0;

  constructor(private readonly world: MediumWorld) {}

  sizeBytes() {
    return this.bytes.length;
  }

  read(into: Uint8Array, at: number, length: number, position: number) {
    this.checkAccess(position, length);
    copy(into, at, this.bytes, position, length);
  }

  write(from: Uint8Array, at: number, length: number, position: number) {
    this.checkAccess(position, length);
    this.world.beforeWrite();
    // A full disk takes part of a large write. Small ones overwrite room that the file has already.
    const isRefused = this.world.diskFull && length > 2 * SECTOR;
    const taken = isRefused ? this.world.random.below(length) : length;
    const firstSector = Math.floor(position / SECTOR);
    const before = keep(
      this.bytes.subarray(firstSector * SECTOR, Math.ceil((position + taken) / SECTOR) * SECTOR),
    );
    this.unsynced.push({ serial: ++this.serial, firstSector, before, afterCrash: this.world.crashed });
    copy(this.bytes, position, from, at, taken);
    if (isRefused) throw new MediumError('full', 'no space left');
  }

  sync(done: (error?: MediumError) => void) {
    const covered = this.serial;
    this.world.afterSyncDelay(() => {
      if (this.broken) return done(new MediumError('io', 'the disk is broken'));
      this.unsynced = this.unsynced.filter(({ serial }) => serial > covered);
      done();
    });
  }

  /** Like a block device, it keeps whatever it held. */
  reset(sizeBytes: number) {
    if (this.bytes.length !== sizeBytes) this.replaceContents(new Uint8Array(sizeBytes));
  }

  replaceContents(bytes: Uint8Array<ArrayBuffer>) {
    this.bytes = bytes;
    this.unsynced = [];
  }

  /** The process dies. What it wrote stays in the cache, still unsynced. */
  kill() {
    while (this.unsynced.at(-1)?.afterCrash) {
      const { firstSector, before } = this.unsynced.pop() as Unsynced;
      this.bytes.set(before, firstSector * SECTOR);
    }
  }

  /** The machine dies. */
  crash() {
    this.kill();
    const { random } = this.world;
    const fate = this.fates[random.below(this.fates.length)];
    const settled = new Set<number>();
    for (const { firstSector, before } of this.unsynced.reverse()) {
      const odds = before.length <= 2 * SECTOR ? (fate.smallWrite ?? fate.write) : fate.write;
      const arrives = random.fraction() < odds;
      for (let index = 0; index < before.length / SECTOR; index++) {
        const sector = firstSector + index;
        if (settled.has(sector)) continue;
        if (arrives && random.fraction() < fate.sector) settled.add(sector);
        else this.bytes.set(before.subarray(index * SECTOR, (index + 1) * SECTOR), sector * SECTOR);
      }
    }
    this.unsynced = [];
  }

  private checkAccess(position: number, length: number) {
    if (this.broken === 'io') throw new MediumError('io', 'the disk is broken');
    if (!(position >= 0 && position + length <= this.bytes.length)) {
      throw new Error(`access to bytes ${position}+${length} of a medium of ${this.bytes.length}`);
    }
  }
}
