import { crc32c } from '@node-rs/crc32';
import { type Kernels, loadKernels } from '../parity/kernels.js';
import { assert } from './assert.js';

const WASM_PAGE_BYTES = 65536;
const CACHE_LINE_BYTES = 64;
/** Keeps every address a small integer, and safe under the bitwise operators. */
const MAX_BYTES = 2 ** 31 - WASM_PAGE_BYTES;

/**
 * The memory that hosts and drives share, as over PCIe: payloads, queues and the drives' DRAM.
 * Commands name bytes by address, so no payload is copied to cross a thread, and the SIMD kernels
 * work on it in place. Untouched pages cost no RAM. Word 0 is the allocator's cursor.
 */
export class Memory {
  readonly bytes: Uint8Array;
  readonly words: Int32Array;
  readonly copy: Kernels['copy'];
  readonly zero: Kernels['zero'];
  readonly multiplyAdd: Kernels['multiplyAdd'];
  private readonly buffer: SharedArrayBuffer;

  static create(sizeBytes: number): Memory {
    assert(sizeBytes <= MAX_BYTES, 'the shared memory is below 2 GiB');
    const pages = Math.ceil(sizeBytes / WASM_PAGE_BYTES);
    const memory = new Memory(new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true }));
    memory.releaseTo(CACHE_LINE_BYTES);
    return memory;
  }

  /** `shared` can be posted to another thread, which wraps it again. */
  constructor(readonly shared: WebAssembly.Memory) {
    this.buffer = shared.buffer;
    this.bytes = new Uint8Array(this.buffer);
    this.words = new Int32Array(this.buffer);
    ({ copy: this.copy, zero: this.zero, multiplyAdd: this.multiplyAdd } = loadKernels(shared));
  }

  /** Aligned to a cache line, and not cleared. Actors allocate only as they start. */
  allocate(sizeBytes: number): number {
    const rounded = Math.ceil(sizeBytes / CACHE_LINE_BYTES) * CACHE_LINE_BYTES;
    const address = Atomics.add(this.words, 0, rounded);
    assert(address + rounded <= this.bytes.length, 'the shared memory holds every actor');
    return address;
  }

  allocateZeroed(sizeBytes: number): number {
    const address = this.allocate(sizeBytes);
    this.zero(address, sizeBytes);
    return address;
  }

  /** Frees everything allocated since `allocate(0)` gave this address. */
  releaseTo(address: number): void {
    Atomics.store(this.words, 0, address);
  }

  /** CRC32C as a signed word, the way that `words` holds it. */
  crc(address: number, sizeBytes: number): number {
    return crc32c(new Uint8Array(this.buffer, address, sizeBytes)) | 0;
  }
}
