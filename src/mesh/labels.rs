//! Physical groups. A cell or a facet carries one label, which stands for a set of groups.

/// A Gmsh physical group, or a side of a box.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub dimension: usize,
    pub number: i64,
    pub name: Option<String>,
}

impl Group {
    pub fn title(&self) -> String {
        self.name.clone().unwrap_or_else(|| self.number.to_string())
    }
}

#[derive(Clone, Debug)]
pub struct Labels {
    pub groups: Vec<Group>,
    /// For each label, sorted indices into `groups`. Label 0 is the empty set.
    sets: Vec<Vec<usize>>,
}

impl Default for Labels {
    fn default() -> Self {
        Self { groups: Vec::new(), sets: vec![Vec::new()] }
    }
}

fn position_or_push<T>(items: &mut Vec<T>, matches: impl Fn(&T) -> bool, new: impl FnOnce() -> T) -> usize {
    items.iter().rposition(matches).unwrap_or_else(|| {
        items.push(new());
        items.len() - 1
    })
}

impl Labels {
    /// The index of a group, which is added if it is new.
    pub fn group(&mut self, dimension: usize, number: i64) -> usize {
        let same = |group: &Group| (group.dimension, group.number) == (dimension, number);
        position_or_push(&mut self.groups, same, || Group { dimension, number, name: None })
    }

    /// The label of a set of groups, which is added if it is new.
    pub fn label(&mut self, mut groups: Vec<usize>) -> u32 {
        groups.sort_unstable();
        groups.dedup();
        position_or_push(&mut self.sets, |set| *set == groups, || groups.clone()) as u32
    }

    pub fn union(&mut self, a: u32, b: u32) -> u32 {
        if a == b { a } else { self.label([self.groups_of(a), self.groups_of(b)].concat()) }
    }

    pub fn groups_of(&self, label: u32) -> &[usize] {
        &self.sets[label as usize]
    }

    pub fn count(&self) -> usize {
        self.sets.len()
    }

    /// The group of this dimension with this name or, failing that, this number.
    pub fn find(&self, dimension: usize, title: &str) -> Option<usize> {
        let find = |test: &dyn Fn(&Group) -> bool| self.groups.iter().position(|g| g.dimension == dimension && test(g));
        find(&|group| group.name.as_deref() == Some(title)).or_else(|| find(&|group| title.parse() == Ok(group.number)))
    }
}
