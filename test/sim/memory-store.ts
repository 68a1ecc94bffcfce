import type { Random } from '../../firmware/index.js';
import type { CheckpointPage, CheckpointStore } from '../../src/index.js';

/** A checkpoint store that a crash can roll back, empty or corrupt. */
export class MemoryStore implements CheckpointStore {
  pages = new Map<string, Uint8Array>();
  private earlier: Map<string, Uint8Array>[] = [];

  constructor(private readonly delay: () => Promise<void> = async () => {}) {}

  async load(afterKey: string, limit: number) {
    const keys = [...this.pages.keys()].filter((key) => key > afterKey).sort();
    return keys.slice(0, limit).map((key) => ({ key, bytes: this.pages.get(key) as Uint8Array }));
  }

  async save(pages: CheckpointPage[], reset: boolean) {
    this.earlier = [...this.earlier.slice(-5), this.pages];
    this.pages = new Map([
      ...(reset ? [] : this.pages),
      ...pages.map(({ key, bytes }) => [key, Uint8Array.from(bytes)] as const),
    ]);
    await this.delay();
  }

  suffer(random: Random) {
    const keys = [...this.pages.keys()];
    const key = keys[random.below(keys.length)];
    const mishap = random.below(16);
    if (mishap === 0 || key === undefined) this.pages = new Map();
    else if (mishap <= 2) this.pages = this.earlier[random.below(this.earlier.length)];
    else if (mishap === 3) this.pages = new Map([...this.pages].filter(([other]) => other !== key));
    else if (mishap === 4) {
      const bytes = Uint8Array.from(this.pages.get(key) as Uint8Array);
      bytes[random.below(bytes.length)] ^= 1 << random.below(8);
      this.pages = new Map([...this.pages, [key, bytes]]);
    }
  }
}
