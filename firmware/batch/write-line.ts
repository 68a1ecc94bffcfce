import type { Flash } from '../ftl/flash.js';

const NO_LINE = -1;

/** The open line of one kind of writes. What a batch takes of it is tentative until the batch is on flash. */
export class WriteLine {
  line = NO_LINE;
  /** In slots. */
  filled = 0;
  /** Makes it open the most worn lines. */
  holdsColdData = false;
  private committedLine = NO_LINE;
  private committedFilled = 0;
  /** By the batch in hand. */
  private opened: number[] = [];

  /** `id` goes into the line table. */
  constructor(
    private readonly flash: Flash,
    readonly id: number,
  ) {}

  get isOpen(): boolean {
    return this.line !== NO_LINE;
  }

  get nextSlot(): number {
    return this.line * this.flash.image.lineSlots + this.filled;
  }

  resume(line: number, filled: number): void {
    this.line = this.committedLine = line;
    this.filled = this.committedFilled = filled;
    this.flash.image.resume(line, filled);
  }

  begin(line: number): void {
    this.line = line;
    this.filled = 0;
    this.opened.push(line);
  }

  /** Returns the page's first slot. */
  takePage(): number {
    const { lineSlots, geometry } = this.flash.image;
    const slot = this.nextSlot;
    this.filled += geometry.slotsPerPage;
    if (this.filled === lineSlots) this.leave();
    return slot;
  }

  leave(): void {
    this.line = NO_LINE;
    this.filled = 0;
  }

  /** `ended` hears of each line that takes no more pages. */
  commit(ended: (line: number) => void): void {
    if (this.committedLine !== NO_LINE && this.committedLine !== this.line) ended(this.committedLine);
    for (const line of this.opened) if (line !== this.line) ended(line);
    if (this.opened.length > 0) this.opened = [];
    this.committedLine = this.line;
    this.committedFilled = this.filled;
  }

  /** As after a crash, what the batch left past the line's end is written over. */
  rollBack(): void {
    for (const line of this.opened.splice(0)) this.flash.lines.close(line);
    if (this.committedLine === NO_LINE) this.leave();
    else this.resume(this.committedLine, this.committedFilled);
  }
}
