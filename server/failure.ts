/** Something that the user can put right. It is printed as it is, with no stack. */
export class Failure extends Error {}

const FILE_PROBLEMS: Record<string, string> = {
  ENOENT: 'there is no such file or folder',
  EACCES: 'permission is denied',
  EPERM: 'permission is denied',
  EISDIR: 'it is a folder',
  ENOTDIR: 'a part of the path is no folder',
  EEXIST: 'a part of the path is no folder',
  EROFS: 'the file system is read-only',
  ENOSPC: 'the disk is full',
  SQLITE_FULL: 'the disk is full',
  SQLITE_IOERR: 'a disk failed, or is full',
  SQLITE_BUSY: 'another program keeps the database locked',
  SQLITE_CORRUPT: 'the database is damaged'
}

export function fileProblem(error: unknown): string {
  const { code = 'an unknown error' } = error as NodeJS.ErrnoException
  return FILE_PROBLEMS[code] ?? code
}
