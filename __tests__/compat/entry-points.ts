// Each error below shows that the entry point's types were found, and are not `any`.
import { configure } from 'memokit';
import { MemokitModule } from 'memokit/nestjs';
import { instrument } from 'memokit/otel';
import { redisStore } from 'memokit/redis';
import { runInRequest } from 'memokit/request';

// @ts-expect-error not a store
configure({ store: 1 });
// @ts-expect-error not a flag
MemokitModule.forRoot({ enabled: 1 });
// @ts-expect-error not a provider
instrument({ meterProvider: 1 });
// @ts-expect-error not a client
redisStore(1);
// @ts-expect-error not a function
runInRequest(1);
