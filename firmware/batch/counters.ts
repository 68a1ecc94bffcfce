/** What only a drive with the batch command set counts. */
export interface BatchCounters {
  batches: number;
}

export function zeroBatchCounters(): BatchCounters {
  return { batches: 0 };
}
