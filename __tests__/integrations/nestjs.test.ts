// Real servers, on NestJS 11 and 12, are in ../compat/nest-suite.
import { Test } from '@nestjs/testing';
import { Memoize } from 'memokit';
import { MemokitModule } from 'memokit/nestjs';
import { counter, takeCodes, thrownBy } from '../support';

class Users {
  next = counter();
  @Memoize() async find(_id) {
    return this.next();
  }
  @Memoize({ ttl: () => 'soon' }) shaky() {}
}

const compile = (options) =>
  Test.createTestingModule({ imports: [MemokitModule.forRoot(options)], providers: [Users] }).compile();

test('a provider from a testing module is cached, and jest.spyOn works on it', async () => {
  const module = await compile();
  const users = module.get(Users);
  const spy = jest.spyOn(users, 'find');
  expect([await users.find(1), await users.find(1), spy.mock.calls]).toEqual([1, 1, [[1], [1]]]);
  spy.mockResolvedValue('mocked');
  expect(await users.find(1)).toBe('mocked');
  spy.mockRestore();
  expect(await users.find(1)).toBe(1);
  await module.close();
});

test("apps that overlap leave the process's settings as they were", async () => {
  const onError = jest.fn();
  const [first, second] = [await compile({ enabled: false }), await compile({ onError })];
  await first.close();
  second.get(Users).shaky();
  await second.close();
  new Users().shaky();
  expect([onError.mock.calls.length, takeCodes()]).toEqual([1, ['MEMOKIT_CALLBACK']]);
});

test('bad options are refused', async () => {
  await expect(compile({ enable: true })).rejects.toThrow('MemokitModule: unknown option `enable`');
  expect(thrownBy(() => MemokitModule.forRootAsync({})).message).toContain('expected `useFactory`');
});
