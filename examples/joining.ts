// Concurrent callers join one computation. Once it is over, the next call starts another.
import { Dedupe } from 'memokit';

class Auth {
  issued = 0;

  @Dedupe()
  async refreshToken(): Promise<string> {
    return `token ${++this.issued}`;
  }
}

export async function main() {
  const auth = new Auth();
  const together = await Promise.all([auth.refreshToken(), auth.refreshToken(), auth.refreshToken()]);
  return { together, later: await auth.refreshToken() };
}
