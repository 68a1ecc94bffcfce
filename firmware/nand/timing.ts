import { type Geometry, lineSlots } from './geometry.js';
import type { Profile } from './profiles.js';

const XOR_UNIT_BYTES = 65536;

/**
 * When a drive's work would end on real flash. The work itself is done at once.
 *
 * Every die, channel, link direction and the XOR engine is a queue with a next-free time, served in
 * order of arrival. A command passes through stages (`begin`, then `nextStage`). A stage ends when its
 * queues have served it, and no sooner than its own duration after the stage before.
 */
export class FlashTiming {
  private readonly dieFree: Float64Array;
  private readonly channelFree: Float64Array;
  /** To the drive, from the drive, and the XOR engine. */
  private readonly unitFree = new Float64Array(3);
  private readonly firstMainSlot: number;
  private arrival = 0;
  private stageStart = 0;
  /** When the stages so far end. */
  endMicros = 0;
  /** When every page programmed so far is on flash. */
  programmedMicros = 0;
  /** While set, flash operations cost nothing. */
  free = false;

  constructor(
    private readonly profile: Profile,
    private readonly geometry: Geometry,
  ) {
    this.dieFree = new Float64Array(geometry.dies);
    this.channelFree = new Float64Array(profile.channels);
    this.firstMainSlot = geometry.slcLines * lineSlots(geometry);
  }

  begin(nowMicros: number): void {
    this.arrival = this.stageStart = this.endMicros = nowMicros;
    this.free = false;
  }

  nextStage(): void {
    this.stageStart = this.endMicros;
  }

  waitUntil(micros: number): void {
    if (micros > this.endMicros) this.endMicros = micros;
  }

  receive(bytes: number): void {
    this.useUnit(0, bytes / this.profile.linkMegabytesPerSecond);
  }

  send(bytes: number): void {
    this.useUnit(1, bytes / this.profile.linkMegabytesPerSecond);
  }

  computeParity(bytes: number): void {
    this.useUnit(2, (this.profile.xorMicros * bytes) / XOR_UNIT_BYTES);
  }

  read(slot: number, count: number): void {
    const { slotsPerPage } = this.geometry;
    const micros = slot < this.firstMainSlot ? this.profile.slcReadMicros : this.profile.readMicros;
    for (let page = Math.floor(slot / slotsPerPage); page * slotsPerPage < slot + count; page++) {
      this.waitUntil(this.usePage(page, micros));
    }
  }

  /** Returns when the page that holds `slot` is on flash. The stage does not wait for that. */
  program(slot: number): number {
    const micros = slot < this.firstMainSlot ? this.profile.slcProgramMicros : this.profile.programMicros;
    const done = this.usePage(Math.floor(slot / this.geometry.slotsPerPage), micros);
    if (done > this.programmedMicros) this.programmedMicros = done;
    return done;
  }

  eraseLine(line: number): void {
    const slc = line < this.geometry.slcLines;
    if (slc && !this.profile.evictionTakesTime) return;
    for (let die = 0; die < this.dieFree.length; die++) {
      this.occupy(this.dieFree, die, slc ? this.profile.slcEraseMicros : this.profile.eraseMicros);
    }
  }

  private usePage(page: number, dieMicros: number): number {
    if (this.free) return this.stageStart;
    const { transferMicros } = this.profile;
    const die = page % this.dieFree.length;
    const dieDone = this.occupy(this.dieFree, die, dieMicros + transferMicros);
    const channelDone = this.occupy(this.channelFree, die % this.channelFree.length, transferMicros);
    return Math.max(dieDone, channelDone, this.stageStart + dieMicros + transferMicros);
  }

  private useUnit(unit: number, micros: number): void {
    this.waitUntil(Math.max(this.occupy(this.unitFree, unit, micros), this.stageStart + micros));
  }

  private occupy(freeMicros: Float64Array, index: number, micros: number): number {
    freeMicros[index] = Math.max(freeMicros[index], this.arrival) + micros;
    return freeMicros[index];
  }
}
