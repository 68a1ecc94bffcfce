// Drives that last as long as one run: in RAM if they fit, else in files that have no name.

import { closeSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { freemem, tmpdir } from 'node:os';
import { join } from 'node:path';
import { FileMedium, type Medium } from '../../firmware/index.js';
import type { DriveFile, Enclosure } from '../array/enclosure.js';
import type { Media } from '../threads/drive-actor.js';

const PAGE_BYTES = 2 ** 20;
const MAX_RAM_BYTES = 4 * 2 ** 30;

/** The last run's pages, for a run that follows soon: the first touch of a page costs more than a write. */
let leftOverPages: WeakRef<Buffer[]> | undefined;

/** `fill` is a plain memcpy, where `set` and `copy` go through shared memory a byte at a time. */
function copy(from: Uint8Array, fromAt: number, into: Uint8Array, intoAt: number, count: number): void {
  const source = new Uint8Array(from.buffer, from.byteOffset + fromAt, count);
  Buffer.from(into.buffer, into.byteOffset + intoAt, count).fill(source);
}

/** Sparse: only the pages that were written take RAM. */
class RamMedium implements Medium {
  private pages: (Buffer | undefined)[] = [];
  private size = 0;

  constructor(private readonly sparePages: Buffer[]) {}

  sizeBytes(): number {
    return this.size;
  }

  read(into: Uint8Array, at: number, length: number, position: number): void {
    for (let done = 0; done < length; ) {
      const within = (position + done) % PAGE_BYTES;
      const count = Math.min(length - done, PAGE_BYTES - within);
      const page = this.pages[(position + done - within) / PAGE_BYTES];
      if (page) copy(page, within, into, at + done, count);
      else into.fill(0, at + done, at + done + count);
      done += count;
    }
  }

  write(from: Uint8Array, at: number, length: number, position: number): void {
    for (let done = 0; done < length; ) {
      const within = (position + done) % PAGE_BYTES;
      const count = Math.min(length - done, PAGE_BYTES - within);
      const index = (position + done - within) / PAGE_BYTES;
      this.pages[index] ??= this.sparePages.pop()?.fill(0) ?? Buffer.alloc(PAGE_BYTES);
      copy(from, at + done, this.pages[index], within, count);
      done += count;
    }
  }

  sync(done: () => void): void {
    queueMicrotask(done);
  }

  reset(sizeBytes: number): void {
    for (const page of this.pages) if (page) this.sparePages.push(page);
    this.size = sizeBytes;
    this.pages = new Array(Math.ceil(sizeBytes / PAGE_BYTES)).fill(undefined);
  }
}

/** Unlinked at once, so that its space comes back however the process ends. */
function openNamelessFile(): number {
  const directory = mkdtempSync(join(tmpdir(), 'afad-lab-'));
  try {
    return openSync(join(directory, 'drive.img'), 'wx+', 0o600);
  } finally {
    rmSync(directory, { recursive: true });
  }
}

export function fitsInRam(bytes: number): boolean {
  const allowedBytes = process.constrainedMemory() || Number.POSITIVE_INFINITY;
  return bytes <= Math.min(MAX_RAM_BYTES, freemem() / 2, allowedBytes / 2);
}

export class ScratchDrives implements Enclosure, Media {
  private readonly media: Medium[] = [];
  private readonly descriptors: number[] = [];
  private readonly sparePages = leftOverPages?.deref() ?? [];

  constructor(private readonly place: 'ram' | 'files') {}

  files(): DriveFile[] {
    return this.media.map((_, handle) => ({ path: `scratch drive ${handle}`, handle }));
  }

  blank(_id: number, old?: { file: DriveFile }): DriveFile {
    if (old) return old.file;
    if (this.place === 'ram') {
      this.media.push(new RamMedium(this.sparePages));
    } else {
      const descriptor = openNamelessFile();
      this.descriptors.push(descriptor);
      this.media.push(new FileMedium(descriptor, 'process'));
    }
    return this.files()[this.media.length - 1];
  }

  discardNew(): void {
    // Closing discards everything.
  }

  close(): void {
    for (const medium of this.media.splice(0)) if (this.place === 'ram') medium.reset(0);
    leftOverPages = new WeakRef(this.sparePages);
    for (const descriptor of this.descriptors.splice(0)) closeSync(descriptor);
  }

  attach(handle: number): Medium {
    return this.media[handle];
  }

  async idle(): Promise<void> {
    // No sync reaches a disk.
  }
}
