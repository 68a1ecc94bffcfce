import type { BlockError, BlockOperation, Extent } from '../../nbd/index.js';
import type { Frontend } from '../../src/index.js';

export interface Request {
  volume: string;
  operation: BlockOperation;
  offsetBytes?: number;
  lengthBytes?: number;
  /** A view of `frontend.payloads`. */
  payload?: ArrayBufferView;
  fua?: boolean;
  keepAllocated?: boolean;
}

/** `complete` runs at the very moment of the reply, unlike a promise's continuation. */
export function submit(
  frontend: Frontend,
  {
    volume,
    operation,
    offsetBytes = 0,
    payload,
    lengthBytes = payload?.byteLength ?? 0,
    fua = false,
    keepAllocated = false,
  }: Request,
  complete: (error: BlockError | undefined, extents?: Extent[]) => void,
) {
  const device = frontend.device(volume);
  if (!device) return complete('io');
  device.submit({
    operation,
    offsetBytes,
    lengthBytes,
    address: payload?.byteOffset ?? 0,
    fua,
    keepAllocated,
    complete,
  });
}
