export const SORTS = ['name', 'last_seen', 'created'].flatMap((sort) => [sort, `-${sort}`])
const compare = (one, other) => Buffer.compare(Buffer.from(one), Buffer.from(other))

/** The names, as `sort` should order these details. */
export function sorted(users, sort) {
  const timeOf = (user) =>
    ({ name: '', last_seen: user.last_seen_at ?? '', created: user.created_at })[
      sort.replace('-', '')
    ]
  const rising = users
    .toSorted((one, other) => compare(timeOf(one), timeOf(other)) || compare(one.user, other.user))
    .map(({ user }) => user)
  return sort.startsWith('-') ? rising.reverse() : rising
}

export async function paged(api, query) {
  const found = []
  for (let path = `/user?${new URLSearchParams(query)}`; path;) {
    const { body, headers } = await api.admin('GET', path)
    found.push(...body.map(({ user }) => user))
    path = /<(.*)>/.exec(headers.link ?? '')?.[1]
  }
  return found
}
