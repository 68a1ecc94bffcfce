/** Scattered pages of 4 KiB, on an array whose engine is `batch`. */
export interface Batches {
  /** All or nothing. */
  write(volume: string, pages: readonly { page: number; data: Uint8Array }[]): Promise<void>;
}
