export { Lru } from '../platform/lru.js';
