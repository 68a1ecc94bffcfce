export { buildWasmIfStale as setup } from '../../scripts/project.js';
