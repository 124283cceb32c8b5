package firesteel.prepare

import org.scalatest.funsuite.AnyFunSuite

class RealFilesSuite extends AnyFunSuite with DataFixtures {
  test("NSL-KDD has no header, and test classes that training lacks") {
    val names = "column_names" -> realData("nsl-kdd/columns.txt")
    val loaded = load(realData("nsl-kdd/train.txt"), "test_path" -> realData("nsl-kdd/test.txt"), names)
    assert((loaded.train.size + loaded.validation.size, loaded.test.size) == ((25192, 22544)))
    assert(loaded.unseen.contains("mscan") && loaded.benign.map(loaded.classes).contains("normal"))
    assert(loaded.encoder.at("/source/categories").size == 3)
  }

  test("CICIDS2017 has only numbers, and its benign file is refused for its one class") {
    val loaded = load(realData("cicids2017/seven-classes.csv"))
    assert((loaded.rows.flatten.size, loaded.classes.size) == ((6311, 7)))
    assert(loaded.encoder.at("/source/categories").size == 0)
    assert(refusal(load(realData("cicids2017/raw-header-benign-only.csv"))).contains("only one class, BENIGN,"))
  }

  test("UNSW-NB15 loses its id and its second label") {
    val loaded = load(realData("unsw-nb15/head.csv"), "label_column" -> "attack_cat")
    assert((loaded.rows.flatten.size, loaded.classes.size) == ((4528, 9)))
    assert(!loaded.names.contains("id") && !loaded.names.contains("label"))
  }

  test("the mortality records are used or unlabelled") {
    val layout = "layout" -> realData("fixed-width/nhanes-mortality-layout.csv")
    val loaded = load(realData("fixed-width/nhanes-mortality.dat"), layout, "label_column" -> "mortstat")
    assert(Seq(0, 1).map(label => loaded.rows.flatten.count(_.label == label)) == Seq(5633, 467))
    assert(loaded.counts(("train", "no label")) == 4075)
    assert(!loaded.names.contains("SEQN"))
  }

  test("the notebook's own files give its ten classes") {
    val loaded = load(realData("prepared/train_df.parquet"))
    assert(loaded.rows.map(_.size) == Seq(21490, 4574, 4551))
    assert(loaded.classes.size == 10 && loaded.benign.nonEmpty)
  }
}
