/** Calls between a parent and its child process. Returns the way to call the other side's handlers. */
function rpc(channel, handlers) {
  const waiting = new Map();
  let last = 0;
  const send = (message) => channel.connected && channel.send(message, () => {});
  channel.on('message', async ({ id, name, args, value, error }) => {
    if (!name) {
      waiting.get(id)[error ? 'reject' : 'resolve'](error ? Object.assign(new Error(), error) : value);
      return waiting.delete(id);
    }
    try {
      send({ id, value: await handlers[name](...args) });
    } catch ({ message, code }) {
      send({ id, error: { message, code } });
    }
  });
  return (name, ...args) =>
    new Promise((resolve, reject) => {
      waiting.set(++last, { resolve, reject });
      send({ id: last, name, args });
    });
}

module.exports = { rpc };
