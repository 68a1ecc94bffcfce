import { readFileSync } from 'node:fs';

/** The exports of assembly/kernels.ts. */
export interface Kernels {
  copy(target: number, source: number, bytes: number): void;
  zero(target: number, bytes: number): void;
  /** target += factor × source over GF(2^8); `bytes` is a multiple of 16. */
  multiplyAdd(target: number, source: number, bytes: number, factor: number): void;
}

let compiled: WebAssembly.Module | undefined;

export function loadKernels(memory: WebAssembly.Memory): Kernels {
  compiled ??= new WebAssembly.Module(readFileSync(new URL('./kernels.wasm', import.meta.url)));
  return new WebAssembly.Instance(compiled, { env: { memory } }).exports as unknown as Kernels;
}
