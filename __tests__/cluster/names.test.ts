import { Batch, clearAllCaches, Memoize, memoize } from 'memokit';
import { takeReports } from '../support';

const options = { scope: 'cluster', name: 'users', ttl: '1h' };
const clash = (pattern) => [{ code: 'MEMOKIT_NAME_CLASH', message: expect.stringMatching(pattern) }];

beforeEach(clearAllCaches);

test.each([false, true])(
  'of two methods of a class under one name the later runs uncached, whichever is called first: %p',
  async (rolesFirst) => {
    const Cached = Memoize(options);
    class Users {
      @Cached async user(id) {
        return `user ${id}`;
      }
      @Cached async roles(id) {
        return `roles ${id}`;
      }
    }
    const users = new Users();
    if (rolesFirst) await users.roles(1);
    expect([await users.user(1), await users.roles(1), await users.roles(1)]).toEqual([
      'user 1',
      'roles 1',
      'roles 1',
    ]);
    expect(takeReports()).toMatchObject(clash(/Users.roles has the same `name` as Users.user/));
  },
);

test('members of two classes are reported', async () => {
  class Users {
    @Memoize(options) async find(_id) {}
  }
  class Orders {
    @Batch(options) async find(ids) {
      return ids;
    }
  }
  await new Users().find(1);
  for (const id of [2, 3]) await new Orders().find([id]);
  expect(takeReports()).toMatchObject(clash(/Users.find and Orders.find .*a `name` of its own/));
});

test.each([
  ['user and roles', [async function user() {}, async function roles() {}]],
  ['two different functions', [async () => 'user', async () => 'roles']],
])('so are %s', async (phrase, functions) => {
  const members = functions.map((fn) => memoize(fn, options));
  for (const member of [...members, ...members]) await member();
  expect(takeReports()).toMatchObject(clash(phrase));
});

test('a nameless function that was edited and has taken the place of the old one is not', async () => {
  for (const fn of [async () => 'old', async () => 'edited']) await memoize(fn, options)();
  expect(takeReports()).toEqual([]);
});

test('nor is one class that a minifier has named in two ways', async () => {
  class z {
    @Memoize(options) async find() {}
  }
  class A {
    @Memoize(options) async find() {}
  }
  for (const Class of [z, A, z]) await new Class().find();
  expect(takeReports()).toEqual([]);
});

test('a member that is loaded again is not, nor is another version', async () => {
  const load = (answer) => {
    class Users {
      @Memoize(options) async find() {
        return answer;
      }
      @Memoize({ ...options, version: 2 }) async findAnew() {
        return 'second version';
      }
    }
    return new Users();
  };
  expect([await load('first').find(), await load('reloaded').find(), await load().findAnew()]).toEqual([
    'first',
    'first',
    'second version',
  ]);
});
