/** What only the `csal` engine counts. */
export interface CsalCounters {
  compactedBytes: number;
}

export function zeroCsalCounters(): CsalCounters {
  return { compactedBytes: 0 };
}

export interface CsalStats {
  cache: { capacityBytes: number; usedBytes: number };
}
