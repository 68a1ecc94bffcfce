export { planBatchGeometry } from './geometry.js';
export { Descriptor, MAX_BATCH_BYTES, MAX_BATCH_PAGES, READ_RUN, Report, Run } from './protocol.js';
