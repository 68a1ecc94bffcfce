export { planZonedGeometry } from './geometry.js';
export * from './protocol.js';
