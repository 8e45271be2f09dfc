// `invalidateAll` and `replicaLag` across processes.
import { buildRelease, RELEASES } from '../../scripts/build-release.cjs';
import { Fleet, isUp, until, untilDropped } from './fleet';

let fleet;
beforeEach(() => (fleet = new Fleet()).start());
afterEach(() => fleet.stop());

const untagged = { innerIsLocal: true, innerIsUntagged: true };
const readAll = (process) => Promise.all(['find', 'findLocally', 'page'].map((how) => process(how, 1)));
const cutOff = { startsCutOff: true, connects: false };
const untilNew = (process) =>
  until(async () => (await readAll(process)).every((value) => value === 'new'), 2000);

describe('invalidateAll', () => {
  test.each([1, 3])('reaches the store and every member of every process, with %i shards', async (shards) => {
    const settings = { ...untagged, store: { shards } };
    const [writer, reader, deaf] = await fleet.spawnAll(settings, settings, settings);
    for (const process of [writer, reader, deaf]) await readAll(process);
    deaf.proxy.silenceSubscription();
    fleet.truth = 'new';
    await writer('invalidateAll');
    expect([await readAll(writer), await readAll(await fleet.spawn(settings))]).toEqual(
      Array(2).fill(['new', 'new', 'new']),
    );
    await Promise.all([reader, deaf].map(untilNew));
  });

  test('keeps a value out of the store that was built from untagged memory which had yet to hear', async () => {
    const [writer, late, reader] = await fleet.spawnAll(untagged, untagged, untagged);
    await fleet.warm(late);
    await late('findLocally', 1);
    late.proxy.messageDelay = 300;
    fleet.truth = 'new';
    await writer('invalidateAll');
    expect([await late('page', 1), await reader('page', 1)]).toEqual(['old', 'new']);
  });

  test('is kept through an outage, also beside more tags than are held', async () => {
    const [writer, reader] = await fleet.spawnAll({ store: { timeout: 100 } }, untagged);
    await readAll(reader);
    writer.proxy.partition(true);
    fleet.truth = 'new';
    await expect(writer('invalidateAll')).rejects.toThrow('cannot be reached');
    await writer(
      'invalidate',
      Array.from({ length: 10_001 }, (_, i) => `other:${i}`),
    );
    writer.proxy.partition(false);
    await until(() =>
      writer('propagated').then(
        () => true,
        () => false,
      ),
    );
    await untilNew(reader);
  });

  test.each([
    ['Redis had been emptied', 1, () => fleet.redis.command('FLUSHALL')],
    ['the same, with shards', 3, () => fleet.redis.command('FLUSHALL')],
    [
      'it missed more than can be fetched',
      1,
      (writer) =>
        writer(
          'invalidate',
          Array.from({ length: 20_001 }, (_, i) => `other:${i}`),
        ),
    ],
  ])('reaches a process that was cut off and lost track, because %s', async (_, shards, loseTrack) => {
    const settings = { ...untagged, store: { shards } };
    const [writer, reader] = await fleet.spawnAll(settings, settings);
    await readAll(reader);
    reader.child.kill('SIGSTOP');
    reader.proxy.silenceSubscription();
    await loseTrack(writer);
    fleet.truth = 'new';
    await writer('invalidateAll');
    reader.child.kill('SIGCONT');
    await untilNew(reader);
  });

  test.each([1, 3])('reaches a process that started without Redis, with %i shards', async (shards) => {
    const settings = { ...untagged, store: { shards } };
    const [writer, late] = await fleet.spawnAll(settings, { ...settings, ...cutOff });
    await readAll(late);
    fleet.truth = 'new';
    await writer('invalidateAll');
    late.proxy.partition(false);
    await fleet.warm(late);
    await until(() => isUp(late));
    expect([await readAll(late), await readAll(writer)]).toEqual(Array(2).fill(['new', 'new', 'new']));
  });

  test.each([
    ['spares what has no tag', untagged, 'old'],
    ['drops what has one', { innerIsLocal: true }, 'new'],
  ])('without it, a start without Redis %s', async (_, settings, expected) => {
    const late = await fleet.spawn({ ...settings, ...cutOff });
    await readAll(late);
    fleet.truth = 'new';
    late.proxy.partition(false);
    await fleet.warm(late);
    expect(await late('findLocally', 1)).toBe(expected);
  });

  test('a loss alone spares what has no tag', async () => {
    const process = await fleet.spawn(untagged);
    await readAll(process);
    fleet.truth = 'new';
    await fleet.redis.command('FLUSHALL');
    await until(async () => (await process('find', 1)) === 'new', 2000);
    expect(await process('findLocally', 1)).toBe('old');
  });

  test.each(RELEASES)('reaches the cluster members of a process on %s', async (version) => {
    const [writer, released] = await fleet.spawnAll({}, { dist: buildRelease(version) });
    await fleet.warm(writer);
    await fleet.warm(released);
    expect(fleet.runs).toHaveLength(1);
    fleet.truth = 'new';
    await writer('invalidateAll');
    await until(async () => (await released('find', 1)) === 'new', 2000);
    expect(await released('reports')).toEqual([]);
  });
});

describe('replicaLag', () => {
  const lagging = { configuration: { replicaLag: 1000 } };

  test.each([
    ['a tag', ['write', 'id:1'], 'page'],
    ['a deletion', ['cache', 'delete', 1], 'find'],
    ['invalidateAll', ['invalidateAll'], 'page'],
  ])('what another process reads just after %s is gone once it is over', async (_, invalidation, how) => {
    const [writer, reader] = await fleet.spawnAll(lagging, lagging);
    await fleet.warm(reader);
    await writer(...invalidation);
    // An invalidation that is heard during a read voids it, and then nothing is left for the repeat to remove.
    await untilDropped(reader);
    await reader(how, 1);
    fleet.truth = 'new';
    expect(await reader(how, 1)).toBe('old');
    await until(async () => (await reader(how, 1)) === 'new', 3000);
    expect(await writer(how, 1)).toBe('new');
  });

  test('a process that closes its store first leaves the repeat to the others', async () => {
    const [writer, reader] = await fleet.spawnAll(lagging, {});
    await fleet.warm(reader);
    await writer('write', 'id:1');
    await writer('closeStore');
    writer.child.kill('SIGKILL');
    await untilDropped(reader);
    await reader('page', 1);
    fleet.truth = 'new';
    expect(await reader('page', 1)).toBe('old');
    await until(async () => (await reader('page', 1)) === 'new', 3000);
    expect(await (await fleet.spawn())('find', 1)).toBe('new');
  });
});
