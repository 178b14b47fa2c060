"""ISO 20022 documents, in the order of elements that their schemas give."""


def document(version, body, encoding="UTF-8"):
    namespace = f"urn:iso:std:iso:20022:tech:xsd:{version}"
    return (
        f'<?xml version="1.0" encoding="{encoding}"?>\n<Document xmlns="{namespace}">\n{body}\n</Document>\n'
    )


def header(time="2026-03-16T10:00:00Z"):
    return f"<GrpHdr><MsgId>m1</MsgId><CreDtTm>{time}</CreDtTm></GrpHdr>"


def party(role, account):
    return (
        f"<{role}><Nm>Name of {account}</Nm></{role}><{role}Acct><Id><IBAN>{account}</IBAN></Id></{role}Acct>"
    )


def transfer(payment_id, payer, payee, amount):
    return (
        f"<CdtTrfTxInf><PmtId><EndToEndId>NOTPROVIDED</EndToEndId><TxId>{payment_id}</TxId></PmtId>"
        f'<IntrBkSttlmAmt Ccy="EUR">{amount}</IntrBkSttlmAmt><ChrgBr>SLEV</ChrgBr>{party("Dbtr", payer)}'
        f"{party('Cdtr', payee)}<RmtInf><Ustrd>rent &amp; more</Ustrd></RmtInf></CdtTrfTxInf>\n"
    )


def pacs008(*transfers, encoding="UTF-8"):
    return document(
        "pacs.008.001.08", f"<FIToFICstmrCdtTrf>{header()}{''.join(transfers)}</FIToFICstmrCdtTrf>", encoding
    )


def pacs002(payment_id, status):
    report = f"<TxInfAndSts><OrgnlTxId>{payment_id}</OrgnlTxId><TxSts>{status}</TxSts></TxInfAndSts>"
    return document(
        "pacs.002.001.10", f"<FIToFIPmtStsRpt>{header('2026-03-16T10:00:09Z')}{report}</FIToFIPmtStsRpt>"
    )


def pacs004(payment_id):
    returned = f"<TxInf><OrgnlTxId>{payment_id}</OrgnlTxId>"
    returned += '<RtrdIntrBkSttlmAmt Ccy="EUR">5</RtrdIntrBkSttlmAmt></TxInf>'
    return document("pacs.004.001.09", f"<PmtRtr>{header('2026-03-17T10:00:00Z')}{returned}</PmtRtr>")


def details(role, account, amount=None, reference="NOTPROVIDED"):
    sums = f'<AmtDtls><TxAmt><Amt Ccy="EUR">{amount}</Amt></TxAmt></AmtDtls>' if amount else ""
    references = f"<Refs><EndToEndId>{reference}</EndToEndId></Refs>"
    return f"<TxDtls>{references}{sums}<RltdPties>{party(role, account)}</RltdPties></TxDtls>"


def entry(side, amount, day, *all_details, status="<Cd>BOOK</Cd>", reversal=False):
    return (
        f'<Ntry><Amt Ccy="EUR">{amount}</Amt><CdtDbtInd>{side}</CdtDbtInd>'
        f"<RvslInd>{str(reversal).lower()}</RvslInd><Sts>{status}</Sts>"
        f"<BookgDt><Dt>2026-03-{day:02}</Dt></BookgDt><NtryDtls>{''.join(all_details)}</NtryDtls></Ntry>\n"
    )


def camt053(**statements):
    balance = '<Bal><Amt Ccy="EUR">999</Amt><CdtDbtInd>CRDT</CdtDbtInd></Bal>'
    body = "".join(
        f"<Stmt><Id>s</Id><Acct><Id><IBAN>{account}</IBAN></Id></Acct>{balance * 2}{''.join(entries)}</Stmt>"
        for account, entries in statements.items()
    )
    return document("camt.053.001.08", f"<BkToCstmrStmt>{header()}{body}</BkToCstmrStmt>")
