import type { ComponentChildren, VNode } from 'preact'

export interface Column<Row> {
  title: ComponentChildren
  cell: (row: Row) => ComponentChildren
  /** `extra` is left out on a phone. `number` is aligned right, and `tight` takes no spare room. */
  class?: string
  /** Where the rows are in this column's order. */
  sorted?: 'ascending' | 'descending'
}

interface Props<Row> {
  label: string
  columns: Array<Column<Row>>
  rows: Row[]
  keyOf: (row: Row) => string
}

/** The last column, for each row's button. */
export function actionColumn<Row>(cell: Column<Row>['cell']): Column<Row> {
  return { title: <span class="unseen">Actions</span>, class: 'tight number', cell }
}

export function Table<Row>({ label, columns, rows, keyOf }: Props<Row>): VNode {
  return (
    <table aria-label={label}>
      <thead>
        <tr>
          {columns.map((column, index) => (
            <th key={index} scope="col" class={column.class} aria-sort={column.sorted}>
              {column.title}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={keyOf(row)}>
            {columns.map((column, index) => (
              <td key={index} class={column.class}>
                {column.cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  )
}
