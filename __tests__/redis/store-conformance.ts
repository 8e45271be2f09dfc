import { randomUUID } from 'node:crypto';

const ENTRY = { value: 'text', ttl: 60_000, keepFor: 90_000 };
const ODD_TAGS = [
  'a:b',
  '*',
  '{x}',
  '"',
  "'",
  '\n\n',
  ' ',
  '',
  '#clock',
  '\\',
  '日本語😀',
  '\ud800',
  '\ud801',
  '\0',
];

/** What every store must do. `open(namespace)` resolves to `{ store, end }`; stores of one namespace share their data. */
export function describeStore(name, open) {
  describe(name, () => {
    let opened, store, other, heard;
    const read = (request, from = store) =>
      from.read({ id: 'id', tags: ['tag'], maxAge: Infinity, seize: false, ...request });
    const put = async (tags = ['tag'], id = 'id') => store.write(id, (await read({ id })).lease, tags, ENTRY);

    beforeEach(async () => {
      const namespace = randomUUID();
      opened = [await open(namespace), await open(namespace)];
      [store, other] = opened.map((each) => each.store);
      heard = [];
      store.watch({
        invalidated: (tags) => heard.push(tags),
        lost: () => heard.push('lost'),
        closing: async () => heard.push('closing'),
      });
    });
    afterEach(() => Promise.all(opened.map(({ store, end }) => store.close().then(end))));

    test('gives one lease for a missing entry, and none for a fresh one', async () => {
      const { lease, entry } = await read();
      expect([entry, (await read({}, other)).lease]).toEqual([undefined, undefined]);
      expect([await store.renew('id', lease), await other.renew('id', 'not the lease')]).toEqual([
        true,
        false,
      ]);
      expect(await store.write('id', lease, ['tag', 'learned'], ENTRY)).toBe(true);
      expect(await read({}, other)).toMatchObject({
        lease: undefined,
        entry: { ...ENTRY, tags: ['tag', 'learned'], age: expect.any(Number) },
      });
    });

    test('gives a stale entry together with a lease', async () => {
      await put();
      expect(await read({ maxAge: 0 })).toMatchObject({ lease: expect.any(String), entry: ENTRY });
    });

    test('frees a lease that is given up, and voids one that was seized', async () => {
      expect(await store.write('id', (await read()).lease, [])).toBe(true);
      const [first, second] = [await read(), await read({ seize: true }, other)];
      expect([
        await store.write('id', first.lease, [], ENTRY),
        await other.write('id', second.lease, [], ENTRY),
      ]).toEqual([false, true]);
    });

    test('carries out the reads and writes of one turn in their order', async () => {
      const [stored, freed, fenced] = await Promise.all(['a', 'b', 'c'].map((id) => read({ id })));
      await other.invalidate(['outdated']);
      const answers = await Promise.all([
        read({ id: 'a' }),
        store.write('a', stored.lease, ['tag'], { ...ENTRY, value: 'a\t日本語\n\n' }),
        read({ id: 'a' }),
        store.write('b', freed.lease, []),
        store.write('c', fenced.lease, ['outdated'], ENTRY),
        read({ id: 'b' }),
      ]);
      expect(answers).toMatchObject([
        { lease: undefined, entry: undefined },
        true,
        { lease: undefined, entry: { value: 'a\t日本語\n\n' } },
        true,
        false,
        { lease: expect.any(String), entry: undefined },
      ]);
      expect(await store.write('b', answers[5].lease, ['tag'], ENTRY)).toBe(true);
    });

    test.each([[['common', 'to both']], [[]]])(
      'reads entries with the common tags %j in the turn that writes them',
      async (common) => {
        const ids = ['a', 'b'];
        const leases = await Promise.all(ids.map(async (id) => (await read({ id })).lease));
        await other.invalidate(['elsewhere']);
        const writes = ids.map((id, i) => store.writeInBatch(id, leases[i], ['tag'], common, ENTRY));
        const [{ entry }, ...written] = await Promise.all([read({ id: 'b' }), ...writes]);
        expect([written, entry.value, entry.commonTags ?? []]).toEqual([[true, true], 'text', common]);
      },
    );

    test.each(['tag', 'learned'])("fences a write after '%s' was invalidated", async (tag) => {
      const { lease } = await read();
      await other.invalidate([tag]);
      expect([await store.write('id', lease, ['tag', 'learned'], ENTRY), (await read()).entry]).toEqual([
        false,
        undefined,
      ]);
    });

    test('passes an invalidated lease on at once', async () => {
      await read();
      await store.invalidate(['tag']);
      expect([await put(), (await read()).entry.value]).toEqual([true, 'text']);
    });

    test('invalidates exactly the entries of a tag, whatever it contains', async () => {
      for (const [i, tag] of ODD_TAGS.entries()) await put([tag], `${i}`);
      for (const [i, tag] of ODD_TAGS.entries()) {
        expect((await read({ id: `${i}` })).entry.tags).toEqual([tag]);
        await other.invalidate([tag]);
        expect((await read({ id: `${i}` })).entry).toBeUndefined();
      }
    });

    test('takes 10,000 tags on one entry', async () => {
      await put(Array.from({ length: 10_000 }, (_, i) => `${i}`));
      expect((await read()).entry.tags).toHaveLength(10_000);
      await store.invalidate(['9999']);
      expect((await read()).entry).toBeUndefined();
    });

    test("has told its watcher of others' invalidations when sync resolves", async () => {
      await store.sync();
      await store.invalidate(['own']);
      await other.invalidate(ODD_TAGS);
      await store.sync();
      expect(heard).toEqual([ODD_TAGS]);
    });

    test('warns its watcher before it closes, and then refuses', async () => {
      await store.ping();
      await store.close();
      expect(heard).toEqual(['closing']);
      await expect(read()).rejects.toThrow('closed');
    });
  });
}
