import type { Experiment } from '../experiment.js';
import { BASELINES } from './baselines.js';
import { ONE_DRIVE } from './one-drive.js';
import { FREE_EVICTION, TIMED_EVICTION } from './scaling.js';
import { TAGS_IN_ROOMY_SLC, TAGS_IN_TIGHT_SLC } from './transient-tags.js';

export const SCALAAFA: Experiment = {
  source: 'ScalaAFA: Constructing User-Space All-Flash Array Engine with Holistic Designs (Yi et al., 2024)',
  sections: [ONE_DRIVE, FREE_EVICTION, TIMED_EVICTION, BASELINES, TAGS_IN_TIGHT_SLC, TAGS_IN_ROOMY_SLC],
};
