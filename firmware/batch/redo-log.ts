// The recovery log (section 4.3). Each record names the next good pages of its line as its forward links.
// When those have failed or the line has ended, the log goes on at the start of a line that the line
// table marks as the log's. So no run of failures can cut it.

import type { Flash, Hardware } from '../ftl/flash.js';
import { SLOT_BYTES } from '../nand/oob.js';
import {
  encodeRecord,
  FORWARD_LINKS,
  LOG_START,
  type LogPosition,
  NO_PAGE,
  type RecordBody,
} from './log-record.js';
import { ownWrite, type PageWrite, type Programmer } from './programmer.js';
import { LOG_STREAM, type Provisioner } from './provisioner.js';
import { PAGE_WORDS } from './table-layout.js';
import { WriteLine } from './write-line.js';

export interface LogTail extends LogPosition {
  links: readonly number[];
}

export class RedoLog {
  /** The last record of the last whole batch. */
  committed: LogTail = { ...LOG_START, links: [] };
  /** The lines that hold its records, oldest first. They stay open, and so out of GC's reach (section 5.2). */
  readonly pinned: number[] = [];
  private tail = this.committed;
  private readonly writeLine: WriteLine;
  private readonly slotImage: number;
  private lastDoneVersion = 0;

  constructor(
    private readonly flash: Flash,
    private readonly provisioner: Provisioner,
    private readonly programmer: Programmer,
    { takeDram }: Hardware,
  ) {
    this.writeLine = new WriteLine(flash, LOG_STREAM);
    this.slotImage = takeDram(SLOT_BYTES);
  }

  resume(tail: LogTail, lines: Iterable<number>): void {
    const { image } = this.flash;
    this.tail = this.committed = tail;
    for (const line of lines) this.pinned.push(line);
    if (tail.links.length > 0)
      this.writeLine.resume(image.lineOf(tail.links[0]), tail.links[0] % image.lineSlots);
  }

  /** The `riders` take the other slots of the record's page. Returns the record's version. */
  append(body: RecordBody, riders: readonly PageWrite[] = []): number {
    const { flash, slotImage } = this;
    const { counters, durableVersion } = flash;
    const slot = this.takeSoundPage();
    const links = this.nextPages();
    for (const [index, rider] of riders.entries()) rider.newSlot = slot + 1 + index;
    encodeRecord(
      { previousVersion: this.tail.version, doneVersion: durableVersion, links, body },
      flash.memory.words.subarray(slotImage >> 2, (slotImage >> 2) + PAGE_WORDS),
    );
    const version = ++flash.version;
    this.programmer.programTried(
      { slot, writes: [ownWrite(flash, NO_PAGE, -1, slotImage), ...riders] },
      version,
    );
    this.tail = { slot, version, links };
    counters.logRecords++;
    if (body.kind === 'amendment') counters.amendments++;
    if (durableVersion > this.lastDoneVersion) counters.doneRecords++;
    this.lastDoneVersion = durableVersion;
    return version;
  }

  commit(): void {
    this.committed = this.tail;
    this.writeLine.commit(this.pin);
    if (this.writeLine.isOpen) this.pin(this.writeLine.line);
  }

  rollBack(): void {
    this.tail = this.committed;
    this.writeLine.rollBack();
  }

  /** Hands the lines before this record's to GC. */
  truncate({ slot }: LogPosition): void {
    const { lines, image } = this.flash;
    const count = slot < 0 ? 0 : this.pinned.indexOf(image.lineOf(slot));
    for (const line of this.pinned.splice(0, count)) lines.close(line);
  }

  private readonly pin = (line: number): void => {
    if (this.pinned.at(-1) !== line) this.pinned.push(line);
  };

  private takeSoundPage(): number {
    const { writeLine } = this;
    for (const link of this.tail.links) {
      while (writeLine.nextSlot < link) this.programmer.passOver(writeLine.takePage());
      if (this.tryNextPage()) return link;
    }
    writeLine.leave();
    for (;;) {
      if (!writeLine.isOpen) this.provisioner.openLine(writeLine);
      const slot = writeLine.nextSlot;
      if (this.tryNextPage()) return slot;
    }
  }

  private tryNextPage(): boolean {
    const slot = this.writeLine.takePage();
    if (this.programmer.tryPage(slot)) return true;
    this.programmer.passOver(slot);
    this.flash.counters.logRetries++;
    return false;
  }

  private nextPages(): number[] {
    const { image, lines } = this.flash;
    const { isOpen, line, nextSlot } = this.writeLine;
    const links: number[] = [];
    const end = isOpen ? (line + 1) * image.lineSlots : nextSlot;
    for (let slot = nextSlot; slot < end && links.length < FORWARD_LINKS; slot += image.geometry.slotsPerPage)
      if (!lines.badBlocks.isBad(slot)) links.push(slot);
    return links;
  }
}
