// Requests to the server. This file's own address holds the token, and so do those made from it.

export class Refusal extends Error {
  /** @param {string} message @param {number} status 0 if the server cannot be reached */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** @param {string} name @param {BodyInit} body */
export async function post(name, body) {
  const response = await fetch(new URL(`api/${name}`, import.meta.url), { method: "POST", body }).catch(() => null);
  if (!response || response.status === 403) throw new Refusal("The server has stopped.", 0);
  if (!response.ok) throw new Refusal((await response.json()).error, response.status);
  return response;
}

/** @param {string} name @param {object} [given] @returns {Promise<any>} */
export async function call(name, given = {}) {
  return (await post(name, JSON.stringify(given))).json();
}
