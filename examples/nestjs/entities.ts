import {
  Column,
  Entity,
  Index,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  Unique,
} from 'typeorm';
import { AttrSequence, UniqueNumber, type ScopeRule } from 'typeorm-numbering';

@Entity()
export class Tenant {
  @PrimaryColumn() id!: number;
  /** What the tenant has typed into its settings form. */
  @Column('simple-json', { nullable: true }) rule!: ScopeRule | null;
}

@Entity()
@Unique(['tenantId', 'number'])
@Index(['tenantId', 'serial'])
export class Invoice {
  @PrimaryGeneratedColumn() id!: number;
  @Column() tenantId!: number;
  @Column() customer!: string;
  @Column('date', { nullable: true }) issuedOn!: string | null;
  @Column({ default: false }) isVoid!: boolean;
  @OneToMany(() => Line, (line) => line.invoice, { cascade: true }) lines!: Line[];

  // A draft has no date and no number. A number in a request's body is refused.
  @UniqueNumber<Invoice>({
    scope: 'tenantId',
    format: 'INV-%i',
    startValue: 1,
    date: 'issuedOn',
    skip: (invoice) => !invoice.issuedOn,
    supplied: 'reject',
    valueColumn: 'serial',
    perScope: async ({ tenantId }, manager) =>
      (await manager.findOneBy(Tenant, { id: tenantId }))?.rule,
  })
  @Column('varchar', { length: 30, nullable: true })
  number!: string | null;

  @Column('int', { nullable: true }) serial!: number | null;
}

@Entity()
@Unique(['invoice', 'number'])
export class Line {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToOne(() => Invoice, (invoice) => invoice.lines, { onDelete: 'CASCADE' }) invoice!: Invoice;
  @Column() item!: string;
  @AttrSequence<Line>({ scope: 'invoice' }) @Column() number!: number;
}
