-- A store as version 1 wrote it.
BEGIN TRANSACTION;
CREATE TABLE alerts (
        id TEXT PRIMARY KEY, revision INTEGER NOT NULL, status TEXT NOT NULL, typology TEXT NOT NULL,
        score REAL NOT NULL, severity TEXT NOT NULL, reason TEXT NOT NULL, accounts INTEGER NOT NULL,
        transactions INTEGER NOT NULL, first_seen_us INTEGER NOT NULL, last_seen_us INTEGER NOT NULL,
        raised_us INTEGER NOT NULL, held TEXT, merged_into TEXT, changed_at INTEGER NOT NULL, verdict TEXT,
        members TEXT NOT NULL);
INSERT INTO "alerts" VALUES('grew',2,'open','loop',7.4,'high','9,800 USD went round 3 accounts in 2.5 hours; 96% came back.',3,3,1551431520000000,1551438720000000,1551438780000000,NULL,NULL,1700000000000000,'false-positive','
A
B
E
');
INSERT INTO "alerts" VALUES('same',2,'closed','loop',7.4,'high','9,800 USD went round 2 accounts in 2.5 hours; 96% came back.',2,2,1551431520000000,1551435120000000,1551435180000000,NULL,NULL,1700000000000000,'suspicious','
C
D
');
CREATE TABLE audit (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, done_at INTEGER NOT NULL, actor TEXT NOT NULL,
        action TEXT NOT NULL, id TEXT, revision INTEGER, account TEXT, detail TEXT NOT NULL,
        comment TEXT NOT NULL);
INSERT INTO "audit" VALUES(1,1700000000000000,'ana','verdict','grew',1,NULL,'false-positive','payroll');
INSERT INTO "audit" VALUES(2,1700000000000000,'bo','verdict','same',1,NULL,'suspicious','');
INSERT INTO "audit" VALUES(3,1700000000000000,'bo','comment','grew',2,NULL,'','a later comment');
INSERT INTO "audit" VALUES(4,1700000000000000,'ana','flag',NULL,NULL,'A','','');
CREATE TABLE directives (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT UNIQUE, action TEXT NOT NULL, account TEXT NOT NULL,
        duration_us INTEGER NOT NULL, note TEXT NOT NULL, actor TEXT NOT NULL, submitted_at INTEGER NOT NULL,
        position INTEGER, clock_us INTEGER);
INSERT INTO "directives" VALUES(1,NULL,'flag','A',0,'','ana',1700000000000000,NULL,NULL);
CREATE TABLE parked (
        sink TEXT NOT NULL, seq INTEGER NOT NULL, id TEXT NOT NULL, revision INTEGER NOT NULL,
        error TEXT NOT NULL, parked_at INTEGER NOT NULL, due INTEGER NOT NULL, PRIMARY KEY (sink, seq));
INSERT INTO "parked" VALUES('hook',2,'same',1,'refused',1700000000000000,0);
CREATE TABLE revisions (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL, revision INTEGER NOT NULL, held TEXT,
        stored_at INTEGER NOT NULL, body TEXT NOT NULL, UNIQUE (id, revision));
INSERT INTO "revisions" VALUES(1,'grew',1,NULL,1700000000000000,'{"schema":1,"id":"grew","revision":1,"status":"open","typology":"loop","score":7.4,"severity":"high","reason":"9,800 USD went round 2 accounts in 2.5 hours; 96% came back.","evidence":[{"kind":"history","points":7.4,"detail":"None of them had paid another before."}],"accounts":[{"id":"A","role":"intermediary"},{"id":"B","role":"intermediary"}],"transactions":[{"id":"t0","src":"A","dst":"B","time":"2019-03-01T09:12:00Z","amount":9800.0,"currency":"USD"},{"id":"t1","src":"B","dst":"A","time":"2019-03-01T10:12:00Z","amount":9800.0,"currency":"USD"}],"first_seen":"2019-03-01T09:12:00Z","last_seen":"2019-03-01T10:12:00Z","raised_at":"2019-03-01T10:13:00Z","motifs":{"loop:2":1},"conductance":0.0,"methods":["psmc"],"seeds":[],"related":[],"config":"0123456789ab"}');
INSERT INTO "revisions" VALUES(2,'same',1,NULL,1700000000000000,'{"schema":1,"id":"same","revision":1,"status":"open","typology":"loop","score":7.4,"severity":"high","reason":"9,800 USD went round 2 accounts in 2.5 hours; 96% came back.","evidence":[{"kind":"history","points":7.4,"detail":"None of them had paid another before."}],"accounts":[{"id":"C","role":"intermediary"},{"id":"D","role":"intermediary"}],"transactions":[{"id":"t0","src":"C","dst":"D","time":"2019-03-01T09:12:00Z","amount":9800.0,"currency":"USD"},{"id":"t1","src":"D","dst":"C","time":"2019-03-01T10:12:00Z","amount":9800.0,"currency":"USD"}],"first_seen":"2019-03-01T09:12:00Z","last_seen":"2019-03-01T10:12:00Z","raised_at":"2019-03-01T10:13:00Z","motifs":{"loop:2":1},"conductance":0.0,"methods":["psmc"],"seeds":[],"related":[],"config":"0123456789ab"}');
INSERT INTO "revisions" VALUES(3,'grew',2,NULL,1700000000000000,'{"schema":1,"id":"grew","revision":2,"status":"open","typology":"loop","score":7.4,"severity":"high","reason":"9,800 USD went round 3 accounts in 2.5 hours; 96% came back.","evidence":[{"kind":"history","points":7.4,"detail":"None of them had paid another before."}],"accounts":[{"id":"A","role":"intermediary"},{"id":"B","role":"intermediary"},{"id":"E","role":"intermediary"}],"transactions":[{"id":"t0","src":"A","dst":"B","time":"2019-03-01T09:12:00Z","amount":9800.0,"currency":"USD"},{"id":"t1","src":"B","dst":"E","time":"2019-03-01T10:12:00Z","amount":9800.0,"currency":"USD"},{"id":"t2","src":"E","dst":"A","time":"2019-03-01T11:12:00Z","amount":9800.0,"currency":"USD"}],"first_seen":"2019-03-01T09:12:00Z","last_seen":"2019-03-01T11:12:00Z","raised_at":"2019-03-01T11:13:00Z","motifs":{"loop:3":1},"conductance":0.0,"methods":["psmc"],"seeds":[],"related":[],"config":"0123456789ab"}');
INSERT INTO "revisions" VALUES(4,'same',2,NULL,1700000000000000,'{"schema":1,"id":"same","revision":2,"status":"closed","typology":"loop","score":7.4,"severity":"high","reason":"9,800 USD went round 2 accounts in 2.5 hours; 96% came back.","evidence":[{"kind":"history","points":7.4,"detail":"None of them had paid another before."}],"accounts":[{"id":"C","role":"intermediary"},{"id":"D","role":"intermediary"}],"transactions":[{"id":"t0","src":"C","dst":"D","time":"2019-03-01T09:12:00Z","amount":9800.0,"currency":"USD"},{"id":"t1","src":"D","dst":"C","time":"2019-03-01T10:12:00Z","amount":9800.0,"currency":"USD"}],"first_seen":"2019-03-01T09:12:00Z","last_seen":"2019-03-01T10:12:00Z","raised_at":"2019-03-01T10:13:00Z","motifs":{"loop:2":1},"conductance":0.0,"methods":["psmc"],"seeds":[],"related":[],"config":"0123456789ab"}');
CREATE TABLE sinks (name TEXT PRIMARY KEY, position INTEGER NOT NULL, memo TEXT);
INSERT INTO "sinks" VALUES('hook',2,NULL);
CREATE INDEX alerts_by_score ON alerts (score);
CREATE INDEX alerts_by_status ON alerts (status, changed_at);
CREATE INDEX parked_by_alert ON parked (id);
CREATE INDEX directives_pending ON directives (seq) WHERE position IS NULL;
CREATE INDEX audit_by_alert ON audit (id)
    ;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('revisions',4);
INSERT INTO "sqlite_sequence" VALUES('audit',4);
INSERT INTO "sqlite_sequence" VALUES('directives',1);
COMMIT;
PRAGMA application_id = 1836344951;
PRAGMA user_version = 1;
