/** A seeded generator (a Weyl sequence through a 32-bit mixer): one seed gives one run. */
export class Random {
  private state: number;

  constructor(seed: number) {
    this.state = seed ^ Math.imul(seed / 2 ** 32, 0x85ebca6b);
    this.state = this.word();
  }

  word(): number {
    this.state = (this.state + 0x9e3779b9) | 0;
    let mixed = Math.imul(this.state ^ (this.state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return (mixed ^ (mixed >>> 15)) >>> 0;
  }

  /** From 0 up to, but not including, 1. */
  fraction(): number {
    return this.word() / 2 ** 32;
  }

  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }
}
