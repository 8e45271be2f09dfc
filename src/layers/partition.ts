// `configure({ partition })`, and the option `partition: false`: each tenant has keys of its own.
import { currentFrame } from '../context/context';
import { currentPartition } from '../context/partition';
import { inPartition, partitionIn } from '../keys/pattern';
import type { Layer } from '../member/definition';
import { checkText } from '../values/slips';

/** The result of a run that calls a partitioned member may be one tenant's, whether or not that call is cached. */
function markCallingRun(): void {
  const frame = currentFrame();
  if (frame) frame.sawPartition = true;
}

export const partitioning: Layer = (next, { options, meter, isPortable }) =>
  options.partition
    ? {
        key(...args) {
          markCallingRun();
          const partition = currentPartition(isPortable);
          return inPartition(next.key.apply(this, args), partition);
        },
        miss(call, run) {
          const partition = partitionIn(call.key);
          // A job without a tenant has `undefined` in its partition, and that is no slip.
          if (!run && typeof partition === 'string')
            checkText(meter, 'its partition', partition.replaceAll('undefined', ''), []);
          return next.miss(call, run);
        },
        begin(run) {
          markCallingRun();
          return next.begin(run);
        },
      }
    : {
        // An Observable gives out its values before it is known whether they are one tenant's.
        miss: (call, run) => next.miss(call, run?.kind === 'observable' ? undefined : run),
      };
