// The cached members of each process of the soak, and the ways in which a write invalidates them.
const KEYS = 16;
const OUTAGE = 'the backend is down';
const LOCAL = [true, false];

const tagsOf = (key) => [`key:${key}`, `result:${key}`];
/** With these, a batch that is built on three ids has enough tags to store them as a list. */
const fillerTagsOf = (key) => Array.from({ length: 10 }, (_, i) => `part:${key}:${i}`);

/** Asks a batch for a key among its neighbours. */
const oneOf = (findMany) => async (key) => (await findMany([1, 0, 2].map((i) => (key + i) % KEYS)))[1];

/** `load(key, member)` reads the database. */
function defineMembers({ addTags, batch, cacheOf, invalidateAll, invalidateTags, memoize }, load) {
  const inCluster = (name, local, options) => ({ scope: 'cluster', name, local, ttl: '1m', ...options });
  const addingTags = (value) => (addTags(`result:${value.key}`), value);

  /** Half of them learn their second tag through `resultTags`, and half through `addTags`. */
  const plain = LOCAL.flatMap((local) =>
    [{ ttl: '1m' }, { ttl: 100, staleWhileRevalidate: '1m' }].map((times, i) => {
      const [name, adds] = [`${local} ${times.ttl}`, local === (i === 0)];
      const find = memoize((key) => (adds ? load(key, name).then(addingTags) : load(key, name)), {
        ...inCluster(name, local, times),
        tags: (key) => [`key:${key}`],
        resultTags: adds ? undefined : ({ key }) => [`result:${key}`],
      });
      return { local, find, cached: find };
    }),
  );

  const batches = LOCAL.map((local) => {
    const name = `batch ${local} 1m`;
    const tags = (key) => [...tagsOf(key), ...fillerTagsOf(key)];
    const cached = batch(
      (keys) => Promise.all(keys.map((key) => load(key, name))),
      inCluster(name, local, { tags }),
    );
    return { local, find: oneOf(cached), cached };
  });

  /** Every third run fails, so that stale values stand in. */
  const failing = LOCAL.map((local) => {
    let runs = 0;
    const sometimes = (value) => (++runs % 3 ? value : Promise.reject(new Error(OUTAGE)));
    const options = { ttl: 100, staleIfError: '1m', softTimeout: 25, retryAfter: 50, tags: tagsOf };
    const find = memoize(
      (key) => load(key, 'failing').then(sometimes),
      inCluster(`failing ${local}`, local, options),
    );
    return { local, find, cached: find, mayFail: true };
  });

  /** Pages name no tag. Whatever its own options, a page is only as recent as the memory that it is built from. */
  const page = (find, traits) => ({ local: true, isPage: true, find, ...traits });
  const pagesOn = (name, inner, traits) =>
    [...LOCAL.map((local) => inCluster(`page ${name} ${local}`, local)), { ttl: '1m' }].map((options) =>
      page(
        memoize((key) => inner(key), options),
        traits,
      ),
    );
  const pages = [
    ...pagesOn('cluster', plain[0].find),
    ...pagesOn('batch', batches[0].find),
    ...pagesOn('failing', failing[0].find, { mayFail: true }),
    ...pagesOn(
      'local',
      memoize((key) => load(key, 'local'), { tags: tagsOf }),
    ),
    ...pagesOn(
      'untagged',
      memoize((key) => load(key, 'untagged')),
      { isUntagged: true },
    ),
    ...LOCAL.map((local) =>
      page(oneOf(batch((keys) => batches[0].cached(keys), inCluster(`pages ${local}`, local)))),
    ),
  ];

  const members = [...plain, ...batches, ...failing];
  const handlesOf = (some) => some.map(({ cached }) => cacheOf(cached));
  const deleteFrom = (some, key) => handlesOf(some).forEach((handle) => handle.delete(key));
  function refresh(key) {
    // A refresh that fails leaves the old value.
    deleteFrom(failing, key);
    return Promise.all(handlesOf([...plain, ...batches]).map((handle) => handle.refresh(key)));
  }

  return {
    readable: [...members, ...pages].map(({ cached: _, ...member }) => member),
    /** Invalidating by member does not pass outward, so only a tag puts the pages under the guarantee. */
    invalidations: [
      { reachesPages: true, invalidate: (key) => invalidateTags(`key:${key}`) },
      { reachesPages: true, invalidate: (key) => invalidateTags(`result:${key}`) },
      { invalidate: (key) => deleteFrom(members, key) },
      { isRefresh: true, invalidate: refresh },
      { clearsAll: true, invalidate: () => handlesOf(members).forEach((handle) => handle.clear()) },
    ],
    restore: { reachesPages: true, isRestore: true, invalidate: () => invalidateAll() },
    /** Its keys are never invalidated. */
    rows: memoize((row) => load(row, 'rows'), inCluster('rows', false, { ttl: '1h' })),
  };
}

module.exports = { defineMembers, KEYS, OUTAGE };
